//! How a cycle is spent on a link of 100 Mbit/s.

use std::time::Duration;

use super::network::{Access, Network, Node};
use super::wire::{MANAGING_NODE, MIN_PAYLOAD};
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
pub fn async_time(network: &Network) -> Duration {
    let frame = wire_time(HEADER_LEN + usize::from(network.async_mtu));
    wire_time(MIN_FRAME_LEN) + USUAL_RESPONSE_TIMEOUT + frame
}

fn pdo_time(limit: u16) -> Duration {
    wire_time(MIN_FRAME_LEN - MIN_PAYLOAD + usize::from(limit))
}

/// A node's PReq and PRes, as far as it has them.
pub fn frame_time(node: &Node) -> Duration {
    match node.access {
        Access::AsyncOnly => Duration::ZERO,
        Access::Chained => pdo_time(node.inputs.limit()),
        _ => pdo_time(node.outputs.limit()) + pdo_time(node.inputs.limit()),
    }
}

pub fn own_pres_time(network: &Network) -> Duration {
    network.pres_of(MANAGING_NODE).map_or(Duration::ZERO, |(_, limit)| pdo_time(limit))
}

/// From the start of a chained node's PRes to that of the next. The gap covers the way to the node
/// and back, as the timeout of a polled node does.
pub fn chain_link_time(node: &Node) -> Duration {
    frame_time(node) + node.response_timeout.min(USUAL_RESPONSE_TIMEOUT)
}

/// A sum over the nodes of the cycle in which it is greatest.
fn in_fullest_cycle(network: &Network, time: impl Fn(&Node) -> Duration) -> Duration {
    let (mut always, mut by_slot) = (Duration::ZERO, [Duration::ZERO; 256]);
    for node in &network.nodes {
        match node.access {
            Access::Multiplexed { slot } => by_slot[usize::from(slot)] += time(node),
            Access::Polled | Access::Chained => always += time(node),
            Access::AsyncOnly => {}
        }
    }
    always + by_slot.into_iter().max().unwrap_or_default()
}

fn frames_time(network: &Network) -> Duration {
    own_pres_time(network) + in_fullest_cycle(network, frame_time)
}

/// What the cycle takes if every node answers in no time.
fn busy_time(network: &Network) -> Duration {
    SOC_TIME + frames_time(network) + async_time(network)
}

fn waiting_time(network: &Network) -> Duration {
    in_fullest_cycle(network, |node| node.response_timeout)
}

/// How much more than a cycle may pass between two frames of each node, and between two of our own
/// PRes. A frame that follows multiplexed nodes moves within the cycle, as their slots differ.
pub fn extra_waits(network: &Network) -> (Vec<Duration>, Duration) {
    let (mut by_slot, mut shift) = ([Duration::ZERO; 256], Duration::ZERO);
    let nodes = network.nodes.iter().map(|node| match node.access {
        Access::Multiplexed { slot } => {
            let ahead = &mut by_slot[usize::from(slot)];
            *ahead += frame_time(node) + node.response_timeout;
            shift = shift.max(*ahead);
            network.cycle * (network.cycles_between_polls(node) - 1)
        }
        Access::Polled => shift,
        Access::Chained | Access::AsyncOnly => Duration::ZERO,
    });
    let nodes = nodes.collect();
    // Our PRes opens a chain, or else comes after the last poll.
    (nodes, if network.chained_nodes().next().is_some() { Duration::ZERO } else { shift })
}

/// Shares the idle time among the nodes whose timeout is still zero, so that the cycle holds even
/// if all of them fall silent at once.
pub fn share_out_timeouts(network: &mut Network) {
    let idle = network.cycle.saturating_sub(busy_time(network) + waiting_time(network));
    let most = network.cycle / 2;
    let is_open = |node: &Node| node.response_timeout.is_zero();
    let sharers = in_fullest_cycle(network, |node| Duration::from_secs(is_open(node).into()));
    let share = (idle / sharers.as_secs().max(1) as u32).min(most);
    let share = Duration::from_micros(share.as_micros() as u64).max(USUAL_RESPONSE_TIMEOUT);
    for node in network.nodes.iter_mut().filter(|node| is_open(node)) {
        node.response_timeout = share.max(node.least_timeout);
    }
}

pub fn of(network: &Network) -> Budget {
    let parts = [
        ("SoC", SOC_TIME),
        ("PReq and PRes frames", frames_time(network)),
        ("waiting for the nodes, at most", waiting_time(network)),
        ("SoA and asynchronous slot", async_time(network)),
    ];
    let parts = parts.map(|(name, time)| (name.to_owned(), time)).into();
    Budget { cycle: network.cycle, chosen_by_peer: false, parts }
}

/// The cycle must hold with one silent node, and should with all of them.
pub fn check(network: &Network, span: Span, problems: &Problems) {
    let usual = |timeout: Duration| timeout.min(USUAL_RESPONSE_TIMEOUT);
    let in_cycle = network.nodes.iter().filter(|node| node.access != Access::AsyncOnly);
    let longest = in_cycle.map(|node| node.response_timeout).max().unwrap_or_default();
    let least_waiting =
        in_fullest_cycle(network, |node| usual(node.response_timeout)) - usual(longest) + longest;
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
