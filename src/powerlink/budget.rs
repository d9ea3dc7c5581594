//! How a cycle is spent on a link of 100 Mbit/s.

use std::time::Duration;

use super::network::{Network, Node};
use super::wire::{ASYNC_MTU, MIN_PAYLOAD};
use crate::net::ethernet::{HEADER_LEN, MIN_FRAME_LEN};
use crate::role::Budget;
use crate::settings::{Problems, Span, show_duration};

/// The least that a node is given to answer unless the settings say less; the standard's default.
pub const USUAL_RESPONSE_TIMEOUT: Duration = Duration::from_micros(25);

/// Includes the preamble, the check sequence and the gap to the next frame.
const fn wire_time(frame_len: usize) -> Duration {
    Duration::from_nanos((frame_len as u64 + 8 + 4 + 12) * 80)
}

pub const SOC_TIME: Duration = wire_time(MIN_FRAME_LEN);

/// The SoA, the invited node's delay and its frame.
pub const ASYNC_TIME: Duration = wire_time(MIN_FRAME_LEN)
    .saturating_add(USUAL_RESPONSE_TIMEOUT)
    .saturating_add(wire_time(HEADER_LEN + ASYNC_MTU as usize));

/// A node's PReq and PRes.
pub fn frame_time(node: &Node) -> Duration {
    let frame = |limit| wire_time(MIN_FRAME_LEN - MIN_PAYLOAD + usize::from(limit));
    frame(node.outputs.limit()) + frame(node.inputs.limit())
}

/// What the cycle takes if every node answers in no time.
fn busy_time(network: &Network) -> Duration {
    SOC_TIME + network.nodes.iter().map(frame_time).sum::<Duration>() + ASYNC_TIME
}

fn waiting_time(network: &Network) -> Duration {
    network.nodes.iter().map(|node| node.response_timeout).sum()
}

/// Shares the idle time among the nodes whose timeout is still zero, so that the cycle holds even
/// if all of them fall silent at once.
pub fn share_out_timeouts(network: &mut Network) {
    let idle = network.cycle.saturating_sub(busy_time(network) + waiting_time(network));
    let most = network.cycle / 2;
    let open: Vec<&mut Node> =
        network.nodes.iter_mut().filter(|node| node.response_timeout.is_zero()).collect();
    let share = (idle / open.len().max(1) as u32).min(most);
    let share = Duration::from_micros(share.as_micros() as u64).max(USUAL_RESPONSE_TIMEOUT);
    open.into_iter().for_each(|node| node.response_timeout = share);
}

pub fn of(network: &Network) -> Budget {
    let parts = [
        ("SoC", SOC_TIME),
        ("PReq and PRes frames", network.nodes.iter().map(frame_time).sum()),
        ("waiting for the nodes, at most", waiting_time(network)),
        ("SoA and asynchronous slot", ASYNC_TIME),
    ];
    let parts = parts.map(|(name, time)| (name.to_owned(), time)).into();
    Budget { cycle: network.cycle, chosen_by_peer: false, parts }
}

/// The cycle must hold with one silent node, and should with all of them.
pub fn check(network: &Network, span: Span, problems: &Problems) {
    let timeouts = || network.nodes.iter().map(|node| node.response_timeout);
    let usual = |timeout: Duration| timeout.min(USUAL_RESPONSE_TIMEOUT);
    let longest = timeouts().max().unwrap_or_default();
    let least_waiting = timeouts().map(usual).sum::<Duration>() - usual(longest) + longest;
    let busy = busy_time(network);
    let worst = busy + waiting_time(network);

    let cycle = show_duration(network.cycle);
    let enough = Duration::from_micros(worst.as_nanos().div_ceil(100_000) as u64 * 100);
    let fix = format!(
        "set `cycle = \"{}\"` or longer, or shorten `response_timeout`, or map less",
        show_duration(enough)
    );
    if busy + least_waiting > network.cycle {
        let cause = format!(
            "a cycle of {cycle} is too short: the frames take {} and waiting for the nodes {}",
            show_duration(busy),
            show_duration(least_waiting)
        );
        problems.error(span, cause, fix);
    } else if worst > network.cycle {
        let cause = format!(
            "the cycle of {cycle} overruns if several nodes fall silent at once, taking up to {}",
            show_duration(worst)
        );
        problems.warn(span, cause, fix);
    }
}
