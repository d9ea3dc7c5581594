//! Time stamps of frames, for clock synchronisation.

use crate::time::Instant;

/// Who takes a port's time stamps.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Stamps {
    /// Nobody below the poll loop, which reads its own clock.
    #[default]
    PollLoop,
    Kernel,
    Hardware,
}

impl Stamps {
    /// The word in the status and the metrics.
    pub fn label(self) -> &'static str {
        match self {
            Self::PollLoop => "poll_loop",
            Self::Kernel => "kernel",
            Self::Hardware => "hardware",
        }
    }
}

/// When the frame that was sent under `tag` began to leave.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Departure {
    pub tag: u32,
    pub time: Instant,
}
