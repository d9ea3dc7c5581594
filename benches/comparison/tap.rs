//! Times frames at the tester's end of the link, by the kernel's stamps.
//!
//! A veth hands a frame over within its sender's system call, and the stamp is taken there. So how
//! soon the tester gets to run does not show in the times.

use std::time::Duration;

use cyclegate::unstable::net::EthernetFrame;
use cyclegate::unstable::survey;
use rustix::process::Signal;

use crate::lab::{Lab, TESTER_END};
use crate::process::Process;

/// dumpcap loses what the kernel has not handed over when it stops, which takes up to 250 ms.
const HANDOVER: Duration = Duration::from_millis(300);

/// The frames that pass `filter` and that `pick` knows, each with its time in µs.
pub fn record<T>(
    lab: &Lab,
    duration: Duration,
    filter: &str,
    pick: impl Fn(&EthernetFrame<'_>) -> Option<T>,
) -> Vec<(f64, T)> {
    let file = lab.path("tap.pcapng");
    let arguments = ["-q", "-i", TESTER_END, "-B", "16", "-f", filter, "-w", &file];
    let mut dumpcap = Process::start(&mut lab.command("dumpcap", &arguments));
    dumpcap.expect("File: ");
    std::thread::sleep(duration + HANDOVER);
    dumpcap.signal(Signal::INT);
    let counts = dumpcap.expect("received/dropped");
    assert!(counts.contains("/0 (pcap:0/"), "the tap lost frames: {counts}");
    dumpcap.wait();

    let (octets, mut frames) = (std::fs::read(&file).unwrap(), Vec::new());
    let reading = survey::read(&octets, std::io::empty(), |moment, frame| {
        frames.extend(pick(frame).map(|kind| (moment.seconds * 1e6, kind)));
    });
    assert_eq!(reading.damage, None);
    frames
}

/// How far each interval was from the cycle, in µs.
pub fn interval_errors(times: &[f64], cycle: Duration) -> Vec<f64> {
    let cycle = cycle.as_secs_f64() * 1e6;
    times.windows(2).map(|pair| (pair[1] - pair[0] - cycle).abs()).collect()
}
