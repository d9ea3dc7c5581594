//! Whether a link carries class 3 frames, as its two ends agree through LLDP (RTC3PSM, 4.12.4.2).

use crate::port::LinkState;
use crate::profinet::isochronous::{MEGABITS, Schedule};
use crate::profinet::ptcp::Report;
use crate::profinet::wire::lldp::{Advertisement, class3_status};

/// The numbers are those of Table 271, and of the metric.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum PortState {
    #[default]
    Off = 0,
    /// It keeps its red periods free.
    Up = 2,
    /// It takes class 3 frames, too.
    Run = 4,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Class3Port {
    pub state: PortState,
    /// The other end runs as well.
    pub may_send: bool,
}

impl Class3Port {
    /// Table 297. The error says why the port is off.
    pub fn judge(
        port: usize,
        link: LinkState,
        neighbour: Option<&Advertisement>,
        schedule: &Schedule,
        sync: &Report,
    ) -> Result<Self, &'static str> {
        let require = |holds: bool, hindrance| holds.then_some(()).ok_or(hindrance);
        require(schedule.data.ports[port].is_used(), "the schedule does not use it")?;
        require(link.up, "it has no link")?;
        require(link.megabits.is_none_or(|speed| speed >= MEGABITS), "its link is too slow")?;
        require(sync.is_synchronised, "the clock is not synchronised")?;
        let neighbour = neighbour.ok_or("it does not have exactly one neighbour")?;
        let theirs = neighbour.sync.unwrap_or_default();
        require(theirs.schedule == schedule.data.uuid, "its neighbour lacks this schedule")?;
        require(theirs.domain == sync.domain, "its neighbour is not in this sync domain")?;
        let is_in = |state| neighbour.class3_status & class3_status::STATE == state as u16;
        let may_send = is_in(PortState::Run);
        let state = if may_send || is_in(PortState::Up) { PortState::Run } else { PortState::Up };
        Ok(Self { state, may_send })
    }
}
