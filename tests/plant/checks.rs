//! Every source sends its own name and the time, so that each value shows its origin and age.

use std::time::Duration;

use cyclegate::Value;
use cyclegate::unstable::net::DropReason;
use cyclegate::unstable::sim::{VirtualStation, World};

use crate::STEP;
use crate::layout::{Layout, Network, SUBSTITUTE, Sink};

/// The longest time that a network of these plants takes to notice that its peer is silent.
const WATCHDOG: Duration = Duration::from_millis(600);
/// A live value is at most this old.
const LIVE: Duration = Duration::from_millis(100);

pub struct Watch {
    sources: Vec<Network>,
    sinks: Vec<Sink>,
    /// Steps since the start. It stands still while a station does, as no watchdog runs then.
    tick: u16,
}

/// Each octet depends on the tick, so a value made of two others is none of these.
fn stamp(source: usize, tick: u16) -> u32 {
    let check = (tick ^ (source as u16) << 15).wrapping_mul(0x9E37) ^ 0xA5A5;
    u32::from(tick) << 16 | u32::from(check)
}

fn good_value(station: &VirtualStation, signal: &str) -> Option<u32> {
    let Value::Integer(value) = station.value(signal) else { panic!("{signal} is no integer") };
    station.is_good(signal).then_some(value as u32)
}

impl Watch {
    pub fn new(layout: &Layout) -> Self {
        Self { sources: layout.sources.clone(), sinks: layout.sinks.clone(), tick: 1 }
    }

    pub fn feed(&self, world: &mut World) {
        for (source, network) in self.sources.iter().enumerate() {
            for signal in network.signals() {
                world.peers.write(&signal, Value::Integer(stamp(source, self.tick).into()));
            }
        }
    }

    pub fn check(&mut self, world: &World, is_stalling: bool) {
        for sink in &self.sinks {
            self.check_at(&world.gateway, sink, WATCHDOG, world);
            // A POWERLINK node keeps its last outputs when they are marked bad, and a simulated
            // instrument waits for its host longer than any fault lasts.
            if !["powerlink", "type9"].contains(&sink.network.kind.protocol) {
                self.check_at(&world.peers, sink, 2 * WATCHDOG, world);
            }
        }
        self.tick += u16::from(!is_stalling);
    }

    fn check_at(&self, station: &VirtualStation, sink: &Sink, oldest: Duration, world: &World) {
        let (signals, now) = (sink.network.signals(), world.now());
        // A source that has just started sends zeros, and fault values may leave beside live ones.
        let live = signals.each_ref().map(|signal| {
            good_value(station, signal).filter(|value| ![0, SUBSTITUTE].contains(value))
        });
        for (signal, value) in signals.iter().zip(live) {
            let Some(value) = value else { continue };
            let age = self.age(sink, value);
            let age =
                age.unwrap_or_else(|| panic!("{now:?}: {signal} is {value:#x}, which nobody sent"));
            assert!(age <= oldest, "{now:?}: {signal} is {age:?} old and marked good");
        }
        // Each variable of Type 9 travels by itself.
        let ends = [&sink.network, &self.sources[sink.source]];
        if let [Some(first), Some(second)] = live
            && ends.iter().all(|end| end.kind.protocol != "type9")
        {
            assert_eq!(first, second, "{now:?}: {signals:?} are torn apart");
        }
    }

    fn age(&self, sink: &Sink, value: u32) -> Option<Duration> {
        let sent = (value >> 16) as u16;
        let steps = self.tick.checked_sub(sent).filter(|_| stamp(sink.source, sent) == value)?;
        Some(STEP * steps.into())
    }

    pub fn first_dead_route(&self, world: &World) -> Option<String> {
        self.sinks.iter().find_map(|sink| {
            let age = |signal: &str| self.age(sink, good_value(&world.peers, signal)?);
            sink.network.signals().into_iter().find(|it| age(it).is_none_or(|age| age > LIVE))
        })
    }
}

pub fn assert_no_buffer_was_lacking(world: &mut World) {
    let names: Vec<_> = world.gateway.config.networks.iter().map(|it| it.name.clone()).collect();
    for name in names {
        assert_eq!(world.gateway.stats(&name).drops.of(DropReason::NoBuffer), 0, "{name}");
    }
}
