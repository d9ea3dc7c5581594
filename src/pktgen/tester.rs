//! The generator's ports, and trials on them in real time.

use std::io;
use std::time::{Duration, Instant};

use super::trial::{Trial, Wires};
use super::{Addresses, Outcome, Traffic};
use crate::net::MacAddress;
use crate::port::{
    DpdkSetup, Driver, Duty, FrameCache, FramePool, PortError, PortMonitor, PortOpener,
    buffers_needed,
};
use crate::time::SystemClock;

/// A tester counts every frame, so it has deep rings and no storm limit.
const DUTY: Duty = Duty { background_limit: u32::MAX, is_in_line: true, wants_time_stamps: false };
/// For the batch in hand and the cache.
const SPARE_BUFFERS: usize = 512;
/// Many cards reset their link when an XDP program comes.
const LINK_TIMEOUT: Duration = Duration::from_secs(10);
/// The other end may notice the link later than this one, and drop frames until then.
const LINK_SETTLING: Duration = Duration::from_millis(200);

#[derive(Debug, thiserror::Error)]
pub enum TesterError {
    #[error(transparent)]
    Port(#[from] PortError),
    #[error("cannot make the frame pool: {0}")]
    Pool(#[from] io::Error),
    #[error("{0} has no link; check its cable and the port at the other end")]
    NoLink(String),
}

pub struct Tester {
    wires: Wires,
    monitors: Vec<Box<dyn PortMonitor>>,
    run: u16,
    /// From the port that sends to the one that listens, if that is another.
    pub addresses: Addresses,
    /// Of the port that sends.
    pub mode: &'static str,
}

impl Tester {
    /// `receive` may be the interface that sends.
    pub fn open(
        send: &str,
        receive: Option<&str>,
        driver: Driver,
        dpdk: DpdkSetup,
    ) -> Result<Self, TesterError> {
        let names: Vec<&str> = [send].into_iter().chain(receive.filter(|it| *it != send)).collect();
        let buffers: usize = names.iter().map(|name| buffers_needed(name, DUTY)).sum();
        let pool = FramePool::new(buffers + SPARE_BUFFERS)?;
        let all = names.iter().map(|name| name.to_string()).collect();
        let mut opener = PortOpener::new(pool.clone(), driver).with_dpdk(dpdk, all);
        let opened = names.iter().map(|name| opener.open(name, DUTY));
        let mut opened = opened.collect::<Result<Vec<_>, _>>()?;

        let began = Instant::now();
        for (port, name) in opened.iter_mut().zip(names) {
            while !port.monitor.sample().link_up {
                if began.elapsed() > LINK_TIMEOUT {
                    return Err(TesterError::NoLink(name.into()));
                }
                std::thread::sleep(Duration::from_millis(10));
            }
        }
        std::thread::sleep(LINK_SETTLING);
        let mac = |index: usize| opened.get(index).map(|port| MacAddress(port.mac));
        let usual = Addresses::default();
        let addresses = Addresses {
            source: mac(0).unwrap_or(usual.source),
            destination: mac(1).unwrap_or(usual.destination),
        };
        let mode = opened[0].mode;
        let (ports, monitors) = opened.into_iter().map(|it| (it.port, it.monitor)).unzip();
        let wires = Wires { ports, listens: receive.is_some(), frames: FrameCache::new(pool) };
        Ok(Self { wires, monitors, run: std::process::id() as u16, addresses, mode })
    }

    /// The speed of the link that it sends on, if the driver tells it.
    pub fn megabits(&mut self) -> Option<u32> {
        self.monitors[0].sample().megabits
    }

    /// Spins on the calling thread until the trial is over.
    pub fn run(&mut self, traffic: &Traffic, is_to_stop: impl Fn() -> bool) -> Outcome {
        self.run = self.run.wrapping_add(1);
        let (mut trial, drops_before) = (Trial::new(traffic, self.run), self.drops());
        while trial.turn(&mut self.wires, &SystemClock) {
            if is_to_stop() {
                trial.cut_short();
            }
        }
        let dropped_in_own_ports = self.drops().saturating_sub(drops_before);
        Outcome { dropped_in_own_ports, ..trial.outcome(self.wires.listens) }
    }

    fn drops(&mut self) -> u64 {
        self.monitors.iter_mut().map(|monitor| monitor.sample().kernel_drops).sum()
    }
}
