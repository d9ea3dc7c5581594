//! What a cycle's traffic needs of the link, and whether it has that.

use std::time::Duration;

use super::control::STATUS_INTERVAL;
use super::h1::segment::transfer_time;
use super::network::{Device, Medium, Network, Side, Transport, Update, Variable};
use crate::net::ethernet::wire_time;
use crate::role::Budget;
use crate::settings::{Refusal, show_duration};

/// The longest envelope of a read, a write, a report or their answers, on each link.
const H1_ENVELOPE: usize = 11;
const HSE_ENVELOPE: usize = 14 + 20 + 20 + 24;
const STATUS_LEN: usize = 8;
/// The control plane takes an answer within a millisecond, and the device needs as long.
const HSE_ROUND_TRIP: Duration = Duration::from_millis(2);
/// The rest of the storm limit is for ARP, acknowledgements and starting up.
const USABLE_SHARE: f64 = 0.8;

fn message_time(medium: Medium, value_len: usize) -> Duration {
    match medium {
        Medium::Hse { .. } => wire_time(HSE_ENVELOPE + value_len, 100),
        Medium::H1 { .. } => transfer_time(H1_ENVELOPE + value_len),
    }
}

fn variables(network: &Network) -> impl Iterator<Item = &Variable> {
    network.devices.iter().flat_map(|device| &device.variables)
}

/// As a server, the gateway knows only of what it sends unasked.
pub fn of(network: &Network) -> Budget {
    let time = |len| message_time(network.medium, len);
    let total = |picks: fn(&Variable) -> bool, answer: Duration| -> Duration {
        variables(network).filter(|it| picks(it)).map(|it| time(it.wire_len()) + answer).sum()
    };
    let mut parts =
        vec![("reports and publications", total(Variable::is_reported, Duration::ZERO))];
    if network.gateway == Side::Client {
        let asks = network.devices.len() as f64 * network.cycle.div_duration_f64(STATUS_INTERVAL);
        parts.push(("reads", total(|it| it.update == Some(Update::Poll), time(0))));
        parts.push(("writes, if every output changes", total(|it| !it.is_input(), time(0))));
        parts.push(("the instruments' status", (time(0) + time(STATUS_LEN)).mul_f64(asks)));
    }
    let parts = parts
        .into_iter()
        .filter(|(_, time)| !time.is_zero())
        .map(|(name, time)| (name.into(), time));
    Budget { cycle: network.cycle, chosen_by_peer: false, parts: parts.collect() }
}

/// The frames that arrive for one request. A TCP peer may acknowledge in one of its own.
fn frames_per_request(medium: Medium) -> f64 {
    if let Medium::Hse { transport: Transport::Tcp, .. } = medium { 2.0 } else { 1.0 }
}

fn reports_per_second(network: &Network) -> f64 {
    variables(network).filter(|it| it.is_reported()).count() as f64 / network.cycle.as_secs_f64()
}

pub fn request_gap(network: &Network, background_limit: u32) -> Duration {
    let frames = (f64::from(background_limit) * (1.0 + USABLE_SHARE) / 2.0
        - reports_per_second(network))
    .max(1.0);
    match network.medium {
        Medium::Hse { .. } => Duration::from_secs_f64(frames_per_request(network.medium) / frames),
        Medium::H1 { .. } => Duration::ZERO,
    }
}

pub fn check(network: &Network, background_limit: u32) -> Result<(), Refusal> {
    let too_short = |what: String, needed: Duration| {
        let (cycle, needed) = (show_duration(network.cycle), show_duration(needed));
        let cause = format!("{what} {needed}, and the cycle is {cycle}");
        Err(Refusal::new(cause, "lengthen `cycle`, or list fewer variables"))
    };
    let needed: Duration = of(network).parts.iter().map(|(_, time)| *time).sum();
    if needed > network.cycle {
        return too_short("the variables keep the link busy for".into(), needed);
    }
    if network.gateway == Side::Server || matches!(network.medium, Medium::H1 { .. }) {
        return Ok(());
    }
    let requests =
        |device: &Device| device.variables.iter().filter(|it| !it.is_reported()).count() as u32;
    if let Some(device) =
        network.devices.iter().find(|it| HSE_ROUND_TRIP * requests(it) > network.cycle)
    {
        return too_short(
            format!("the requests to `{}` take", device.name),
            HSE_ROUND_TRIP * requests(device),
        );
    }
    let polls =
        f64::from(network.devices.iter().map(requests).sum::<u32>()) / network.cycle.as_secs_f64();
    let statuses = network.devices.len() as f64 / STATUS_INTERVAL.as_secs_f64();
    let frames =
        (polls + statuses) * frames_per_request(network.medium) + reports_per_second(network);
    match (frames / USABLE_SHARE).ceil() as u32 {
        limit if limit > background_limit => Err(Refusal::new(
            format!(
                "up to {frames:.0} frames a second arrive, too many for a storm limit of {background_limit}"
            ),
            format!("set `background_limit = {limit}`, or lengthen `cycle`"),
        )),
        _ => Ok(()),
    }
}
