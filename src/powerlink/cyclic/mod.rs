//! The halves of both roles that run in the poll loop.

mod active_errors;
pub mod controlled;
mod events;
pub mod managing;
mod ready_flag;
mod threshold;

pub use active_errors::ActiveErrors;
pub use threshold::{losses_tolerated_by, threshold_tolerating};

use crate::net::ip::{BROADCAST, ETHERTYPE_ARP, ETHERTYPE_IPV4};
use crate::net::{DropReason, EthernetFrame, MacAddress};
use crate::role::Verdict;

/// Lets a frame's handler drop it with `?`.
type Outcome = Result<Verdict, DropReason>;

/// What becomes of an IP or ARP frame; `None` for any other.
#[inline]
fn screen_ip(frame: &EthernetFrame<'_>, own: MacAddress) -> Option<Outcome> {
    let header = &frame.header;
    let is_ours = match header.ethertype {
        ETHERTYPE_IPV4 => header.destination == own,
        ETHERTYPE_ARP => header.destination == own || header.destination == BROADCAST,
        _ => return None,
    };
    Some(if is_ours { Ok(Verdict::ToControl) } else { Err(DropReason::NotForUs) })
}
