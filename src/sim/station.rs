//! A gateway, or its peers, in virtual time. For tests: a wrong name panics.

use std::cell::Cell;
use std::time::Duration;

use crate::config::Config;
use crate::control::Command;
use crate::dataplane::Request;
use crate::gateway::{Attachment, Planes, buffers_for_planes};
use crate::net::MacAddress;
use crate::port::memory::{self, MemoryPort};
use crate::port::{FrameCache, FramePool, Port};
use crate::role::{Disturbance, NetworkStats, RoleStatus, Station};
use crate::signal::{Place, Value};
use crate::time::Instant;

const WALL_CLOCK: Duration = Duration::from_secs(1_800_000_000);

pub struct VirtualStation {
    pub config: Config,
    /// Runs each turn of the data plane, so that a test can watch it for allocations.
    pub around_data_plane: fn(&mut dyn FnMut()),
    id: u8,
    starts: u64,
    planes: Planes,
    /// The far end of each network's port.
    wires: Vec<MemoryPort>,
    pool: FramePool,
    stored: Vec<Option<serde_json::Value>>,
    totals: Vec<NetworkStats>,
    data_due: Instant,
    control_due: Instant,
    pub(super) stalled_until: Instant,
}

impl VirtualStation {
    pub(super) fn new(config: Config, id: u8) -> Self {
        let count = config.networks.len();
        let pool = FramePool::new(buffers_for_planes(count) + count * memory::DEPTH)
            .expect("there is memory for the frame pool");
        let stored = vec![None; count];
        let (planes, wires) = boot(&config, id, 0, &stored, &pool);
        Self {
            config,
            around_data_plane: |turn| turn(),
            id,
            starts: 0,
            planes,
            wires,
            pool,
            stored,
            totals: vec![NetworkStats::default(); count],
            data_due: Instant::default(),
            control_due: Instant::default(),
            stalled_until: Instant::default(),
        }
    }

    /// Cuts the power and restores it at once. Only the stored state survives.
    pub fn restart(&mut self) {
        self.starts += 1;
        (self.planes, self.wires) =
            boot(&self.config, self.id, self.starts, &self.stored, &self.pool);
        self.wake();
    }

    pub fn mac(&self, network: &str) -> MacAddress {
        mac(self.id, self.index(network))
    }

    pub fn value(&self, signal: &str) -> Value {
        self.planes.data.images().value(&self.place(signal))
    }

    pub fn is_good(&self, signal: &str) -> bool {
        self.planes.data.images().is_good(&self.place(signal))
    }

    pub fn write(&mut self, signal: &str, value: Value) {
        let place = self.place(signal);
        assert!(place.field.accepts(&value), "{signal} cannot be {value}");
        self.planes.data.serve(&mut Request::Write(place, value));
    }

    pub fn status(&self, network: &str) -> RoleStatus {
        self.planes.control.report().swap_remove(self.index(network)).status
    }

    pub fn is_ready(&self) -> bool {
        self.planes.control.report().iter().all(|report| report.status.ready)
    }

    /// Since the start, with the drops of both planes.
    pub fn stats(&mut self, network: &str) -> NetworkStats {
        let mut request = Request::SwapStats(vec![NetworkStats::default(); self.totals.len()]);
        self.planes.data.serve(&mut request);
        if let Request::SwapStats(recent) = &mut request {
            recent.iter_mut().zip(&mut self.totals).for_each(|(new, total)| new.drain_into(total));
        }
        let index = self.index(network);
        let mut stats = self.totals[index].clone();
        stats.drops.add(&self.planes.control.report()[index].drops);
        stats
    }

    /// What the network stored last, which the next [`Self::restart`] hands back to it.
    pub fn stored(&mut self, network: &str) -> &mut Option<serde_json::Value> {
        let index = self.index(network);
        &mut self.stored[index]
    }

    pub fn disturb(&mut self, network: &str, disturbance: Disturbance) {
        self.command(Command::Disturb { network: self.index(network), disturbance });
    }

    /// The first step of an orderly stop: every destination gets its fault value.
    pub fn seal(&mut self) {
        self.planes.data.serve(&mut Request::Seal);
    }

    /// The second step: connections close.
    pub fn shut_down(&mut self) {
        self.command(Command::ShutDown);
    }

    fn command(&mut self, command: Command) {
        self.planes.control_link.commands.push(command).expect("there is room for a command");
        self.wake();
    }

    fn wake(&mut self) {
        (self.data_due, self.control_due) = Default::default();
    }

    pub(super) fn index(&self, network: &str) -> usize {
        self.config.network_index(network).unwrap_or_else(|| panic!("no network {network}"))
    }

    fn place(&self, signal: &str) -> Place {
        self.config.signal(signal).unwrap_or_else(|| panic!("no signal {signal}")).0
    }

    pub(super) fn due(&self) -> Instant {
        self.data_due.min(self.control_due).max(self.stalled_until)
    }

    /// A frame that finds the port full is lost, as on a real card.
    pub(super) fn take_frame(&mut self, network: usize, bytes: &[u8]) {
        if let Some(frame) = self.pool.copy_of(bytes) {
            let _ = self.wires[network].send(frame);
            self.data_due = Instant::default();
        }
    }

    /// Runs both planes until they are idle, and returns what each network sent.
    pub(super) fn run(&mut self, now: Instant) -> Vec<(usize, Vec<u8>)> {
        let (clock, mut sent) = (Cell::new(now), Vec::new());
        let Planes { data, control, control_link, .. } = &mut self.planes;
        let mut control_is_due = self.control_due <= now;
        loop {
            let mut busy = false;
            (self.around_data_plane)(&mut || {
                let turn = data.turn(&clock);
                (busy, self.data_due) = (turn.busy, turn.deadline);
            });
            if std::mem::take(&mut control_is_due) || control.has_frames_to_take() {
                self.control_due = control.turn(now);
                busy = true;
            }
            if !busy {
                break;
            }
        }
        while let Some(stored) = control_link.states.pop() {
            self.stored[stored.network] = Some(stored.state);
        }
        let (mut cache, mut batch) = (FrameCache::new(self.pool.clone()), Vec::new());
        for (network, wire) in self.wires.iter_mut().enumerate() {
            while {
                wire.receive(&mut cache, &mut batch);
                !batch.is_empty()
            } {
                sent.extend(batch.drain(..).map(|frame| (network, frame.to_vec())));
            }
        }
        assert!(self.due() > now, "a role's deadline does not lie after {now:?}");
        sent
    }
}

fn mac(id: u8, network: usize) -> MacAddress {
    MacAddress([0x02, 0, 0, 0, id, network as u8 + 1])
}

fn boot(
    config: &Config,
    id: u8,
    starts: u64,
    stored: &[Option<serde_json::Value>],
    pool: &FramePool,
) -> (Planes, Vec<MemoryPort>) {
    let attach = |(index, network): (usize, &crate::config::Network)| {
        let station = Station {
            mac: mac(id, index),
            stored: stored[index].clone(),
            wall_clock: WALL_CLOCK,
            seed: (starts << 16 | u64::from(id) << 8 | index as u64)
                .wrapping_mul(0x9E37_79B9_7F4A_7C15),
        };
        let role = network.model.start(&station).expect("the role reads what it stored");
        let (port, wire) = memory::pair();
        let span = tracing::info_span!("network", name = %network.name);
        (Attachment { port: Box::new(port), role, span }, wire)
    };
    let (attachments, wires) = config.networks.iter().enumerate().map(attach).unzip();
    (Planes::assemble(config, attachments, pool), wires)
}
