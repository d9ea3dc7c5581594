//! The shortest cycle that a subject holds, found by trying ever longer ones.

use std::time::Duration;

use crate::lab::{Lab, Session};
use crate::row::{Line, Row, Sample};
use crate::{powerlink, profinet, tap};

const HOLD: Duration = Duration::from_secs(20);
/// A cycle that fails this short trial is not given the long one.
const PROBE: Duration = Duration::from_millis(1500);
/// The share of cycles that must begin within half a cycle of their time. A virtual machine
/// loses a few in a hundred to its host, whatever the cycle.
const ON_TIME: f64 = 0.95;

pub const POWERLINK: Row = Row {
    name: "shortest-powerlink",
    lines: &[Line::time("Shortest POWERLINK cycle held for 20 s", 0.25)],
    title: None,
    rounds: 1,
    run: |lab, side| {
        let start = |cycle| powerlink::start_managing(lab, side, cycle);
        search(lab, &[100, 125, 250, 400, 500, 1000, 2000, 4000], start, powerlink::polling_cycles)
    },
    ..powerlink::SOC_INTERVAL
};

pub const PROFINET: Row = Row {
    name: "shortest-profinet",
    lines: &[Line::time("Shortest PROFINET cycle held for 20 s", 0.25)],
    title: None,
    rounds: 1,
    run: |lab, side| {
        let start = |cycle| profinet::start_device(lab, side, cycle, true);
        search(lab, &[125, 250, 500, 1000, 2000, 4000], start, profinet::send_times)
    },
    ..profinet::SEND_INTERVAL
};

fn search(
    lab: &Lab,
    micros: &[u64],
    start: impl Fn(Duration) -> Result<Session, String>,
    starts_of_cycles: fn(&Lab, Duration) -> Vec<f64>,
) -> Result<Sample, String> {
    lab.add_link();
    let cycles =
        lab.either(micros.iter().copied().map(Duration::from_micros).collect(), vec![lab.cycle()]);
    let trials = lab.either(vec![(PROBE, ON_TIME), (HOLD, ON_TIME)], vec![(lab.duration(), 0.0)]);
    let hold = |cycle: Duration| {
        let (session, mut words) = (lab.connect(|| start(cycle))?, String::new());
        for &(duration, least) in &trials {
            let starts = starts_of_cycles(lab, duration);
            let (share, longest) = punctuality(&starts, cycle, duration);
            words = format!("{:.2}% on time, longest gap {longest:.1} ms", share * 100.0);
            if session.losses() > 0 {
                return Err(format!("connection lost, {words}"));
            } else if share < least || starts.is_empty() {
                return Err(words);
            }
        }
        Ok(words)
    };
    let mut failures = String::new();
    for cycle in cycles {
        match hold(cycle) {
            Err(why) => failures += &format!("; not {cycle:?} ({why})"),
            Ok(words) => {
                return Ok(Sample {
                    values: vec![cycle.as_micros() as f64],
                    curve: None,
                    is_lossless: true,
                    remark: Some(format!("held {cycle:?} ({words}){failures}")),
                });
            }
        }
    }
    Err(format!("it held no cycle{failures}"))
}

/// The share of the cycles due that were on time, and the longest interval in ms.
fn punctuality(starts: &[f64], cycle: Duration, duration: Duration) -> (f64, f64) {
    let [cycle_micros, least_span] = [cycle, duration].map(|it| it.as_secs_f64() * 1e6);
    let span = starts.last().zip(starts.first()).map_or(0.0, |(last, first)| last - first);
    let errors = tap::interval_errors(starts, cycle);
    let on_time = errors.iter().filter(|error| **error <= cycle_micros / 2.0).count();
    let longest = starts.windows(2).map(|pair| pair[1] - pair[0]).fold(0.0, f64::max);
    (on_time as f64 * cycle_micros / span.max(least_span), longest / 1e3)
}
