//! The gateway beside itself: under a storm, and at ten times the size.

use std::sync::mpsc::{RecvTimeoutError, channel};
use std::time::{Duration, Instant};

use cyclegate::unstable::port::lab::add_veth_pair;

use crate::lab::{Lab, PATIENCE, SUBJECT_END, TESTER_END, get};
use crate::powerlink::{self, Kind};
use crate::process::{Process, eventually};
use crate::row::{Line, Reference, Row, Sample, Side, median};
use crate::{configs, profinet};

/// A full link of 100 Mbit/s, in the shortest frames.
const STORM_RATE: u64 = 148_810;
const SCRAPE_INTERVAL: Duration = Duration::from_millis(100);
const USUAL_NODES: u8 = 2;
const SIGNALS_EACH_WAY: usize = 16;

pub const STORM: Row = Row {
    name: "storm",
    labels: ["cyclegate under a storm", "cyclegate when idle"],
    lines: &[Line::time("Send interval error under a storm, with 10 scrapes a second, p99", 1.5)],
    title: Some("PROFINET send interval error"),
    rounds: 5,
    reference: Reference::Gateway,
    uses_dpdk: false,
    run: storm,
};

pub const SCALE: Row = Row {
    name: "scale",
    labels: ["cyclegate at ten times the size", "cyclegate at the usual size"],
    lines: &[
        Line::time("Ten times the routes and peers: a PRes to the next frame, p50", 1.2),
        Line::time("The same: transit of a PRes, as the gateway times it, p50", 1.2),
        Line::time("The same: transit of the PLC's frame, which has ten times the data, p50", 1.2),
    ],
    title: None,
    rounds: 3,
    reference: Reference::Gateway,
    uses_dpdk: false,
    run: scale,
};

fn storm(lab: &Lab, side: Side) -> Result<Sample, String> {
    lab.add_link();
    // The controller sleeps, since the storm needs its core.
    let session = lab.connect(|| profinet::start_device(lab, Side::Subject, lab.cycle(), false))?;
    let only_p99 = |sample: Sample| Sample { values: vec![sample.values[1]], ..sample };
    let (Side::Subject, Some(subject)) = (side, &session.subject) else {
        return profinet::send_interval(lab, &session).map(only_p99);
    };
    let mac = subject.networks()[0]["ports"][0]["mac"].as_str().unwrap().to_owned();
    let rate = lab.either(STORM_RATE, 400);
    let flags = format!(
        "pktgen --interface {TESTER_END} --driver packet --rate 0 --storm {rate} --to {mac} \
         --seconds 60"
    );
    let _storm = Process::start(lab.cyclegate(&[]).args(flags.split(' ')));
    // Whether the storm limit dropped them or not.
    let arrivals = || {
        let network = &subject.networks()[0];
        let counts = [&network["frames_received"], &network["frames_dropped"]["rate_limited"]];
        (counts.map(|count| count.as_u64().unwrap()), Instant::now())
    };
    if lab.is_measuring {
        eventually("the storm rages", || arrivals().0[1] > 0);
    }

    let (before, address) = (arrivals(), subject.address);
    let sample = std::thread::scope(|scope| {
        let (_stop_on_return, stop) = channel::<()>();
        scope.spawn(move || {
            let mut next = Instant::now();
            while stop.recv_timeout(next - Instant::now()) == Err(RecvTimeoutError::Timeout) {
                get(address, "/metrics").expect("the gateway answers a scrape");
                next += SCRAPE_INTERVAL;
            }
        });
        profinet::send_interval(lab, &session).map(only_p99)
    })?;
    let after = arrivals();
    let frames = after.0.iter().sum::<u64>() - before.0.iter().sum::<u64>();
    let reached = frames as f64 / (after.1 - before.1).as_secs_f64();
    let is_weak = lab.is_measuring && reached < 0.9 * rate as f64;
    let weak = is_weak.then(|| "met a weaker storm, as the sender was the limit".into());
    Ok(Sample { remark: sample.remark.or(weak), ..sample })
}

/// The cycle grows with the nodes, so that frames come equally often at both sizes.
fn scale(lab: &Lab, side: Side) -> Result<Sample, String> {
    let factor = if side == Side::Subject { lab.either(10, 2) } else { 1 };
    let (cycle, timeout) = (lab.cycle() * factor.into(), lab.cycle() * 2 / 5);
    let nodes = (1..=USUAL_NODES * factor)
        .map(|id| configs::node(id, &vec!["u16"; lab.either(SIGNALS_EACH_WAY, 1)]));
    let limits =
        format!("tolerated_losses = 1000\nresponse_timeout = \"{}us\"", timeout.as_micros());
    let config = configs::networks(&limits)
        .replace("\"1ms\"", &format!("\"{cycle:?}\""))
        .replace("eth2", SUBJECT_END)
        + &String::from_iter(nodes);
    lab.add_link();
    add_veth_pair("eth1", "plc").unwrap();
    let subject = lab.start_subject(&config, "xdp")?;
    let peers = format!(
        "simulate subject.toml --driver packet --interface plc=plc --interface io={TESTER_END}"
    );
    let _peers = Process::start(lab.cyclegate(&[]).args(peers.split(' ')));
    if !subject.answers("/readyz", PATIENCE) {
        return Err("the nodes did not come up".into());
    }

    let frames = powerlink::record(lab, lab.duration() / 2);
    let turns = frames
        .windows(2)
        .filter(|pair| pair[0].1 == Kind::Pres && matches!(pair[1].1, Kind::Preq | Kind::Soa));
    let turn = median(turns.map(|pair| pair[1].0 - pair[0].0)).ok_or("no node answered")?;
    let networks = subject.networks();
    let transit = |index: usize| networks[index]["transit_time"]["p50_us"].as_f64().unwrap();
    let is_lossless = subject.losses() == 0;
    let remark = (!is_lossless).then(|| "lost a connection".into());
    Ok(Sample { values: vec![turn, transit(1), transit(0)], curve: None, is_lossless, remark })
}
