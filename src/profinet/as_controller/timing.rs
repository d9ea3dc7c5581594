//! A device's cycle and watchdog time, and the terms that come of them.

use std::time::Duration;

use crate::profinet::control::controller::{ControllerOptions, Terms};
use crate::profinet::description::AccessPoint;
use crate::profinet::wire::cyclic::{RtClass, TICK};
use crate::settings::{Item, Section, show_duration};

/// In counts of the cycle counter, like the next two: 250 µs to 512 ms.
const CYCLES: [u16; 12] = [8, 16, 32, 64, 128, 256, 512, 1024, 2048, 4096, 8192, 16384];
const DEFAULT_CYCLE: u16 = 256;
/// The one that every device has.
const MILLISECOND_CLOCK: u16 = 32;
/// Rides out the stalls of a host that is not tuned for real time.
const DEFAULT_WATCHDOG: Duration = Duration::from_millis(100);
const LONGEST_WATCHDOG: Duration = Duration::from_millis(1920);
/// Those that every device takes.
const HOLD_FACTORS: (u32, u32) = (3, 255);

/// What a device takes from its network unless it has its own.
#[derive(Clone, Default)]
pub struct Timing<'a> {
    cycle: Option<(u16, Item<'a>)>,
    watchdog: Option<(Duration, Item<'a>)>,
}

fn duration(ticks: u16) -> Duration {
    TICK * ticks.into()
}

fn listed(cycles: impl Iterator<Item = u16>) -> String {
    cycles.map(|ticks| show_duration(duration(ticks))).collect::<Vec<_>>().join(", ")
}

fn read_cycle(item: &Item<'_>) -> Option<u16> {
    let cycle = item.duration(duration(CYCLES[0])..=duration(CYCLES[CYCLES.len() - 1]))?;
    CYCLES.into_iter().find(|ticks| duration(*ticks) == cycle).or_else(|| {
        let fix = format!("use one of {}", listed(CYCLES.into_iter()));
        item.reject("a PROFINET cycle is a power of two times 1ms", fix)
    })
}

/// The send clock with which a device can have this cycle.
fn send_clock(cycle: u16, point: Option<&AccessPoint>) -> Option<u16> {
    let usual = cycle.min(MILLISECOND_CLOCK);
    let Some(AccessPoint { timing, min_device_interval, .. }) = point else { return Some(usual) };
    let fits = |clock: &u16| {
        timing.send_clocks.contains(*clock)
            && cycle.is_multiple_of(*clock)
            && timing.reduction_ratios.contains(cycle / clock)
    };
    [usual].into_iter().chain(1..=128).find(fits).filter(|_| cycle >= *min_device_interval)
}

impl<'a> Timing<'a> {
    pub fn overridden_by(&self, section: &Section<'a>) -> Self {
        let cycle = section.optional("cycle").and_then(|item| Some((read_cycle(&item)?, item)));
        let watchdog = section
            .optional("watchdog")
            .and_then(|item| Some((item.duration(duration(CYCLES[0])..=LONGEST_WATCHDOG)?, item)));
        Self { cycle: cycle.or(self.cycle.clone()), watchdog: watchdog.or(self.watchdog.clone()) }
    }

    /// For the device of this name and position.
    pub fn terms(&self, name: &str, number: u16, point: Option<&AccessPoint>) -> Terms {
        let possible = || CYCLES.into_iter().filter(|cycle| send_clock(*cycle, point).is_some());
        let usual = possible().find(|cycle| *cycle >= DEFAULT_CYCLE).or(possible().next_back());
        let cycle = self.cycle.as_ref().map(|(cycle, _)| *cycle).or(usual).unwrap_or(DEFAULT_CYCLE);
        let clock = send_clock(cycle, point).or_else(|| {
            let cause = format!("the description of `{name}` does not offer this cycle");
            let fix = format!("give it a `cycle` of {}", listed(possible()));
            self.cycle.as_ref()?.1.reject(cause, fix)
        });
        let send_clock = clock.unwrap_or(cycle.min(MILLISECOND_CLOCK));
        // Files of the advanced start-up say class 1 for what has the code of class 2 (5.2.4.11).
        let is_old = point.is_some_and(|it| !it.advanced_startup && !it.rt_classes.contains(&2));
        let options = ControllerOptions {
            class: if is_old { RtClass::One } else { RtClass::Two },
            advanced_start_up: point.is_none_or(|point| point.advanced_startup),
            data_hold_factor: Some(self.hold_factor(name, duration(cycle)) as u16),
            ..ControllerOptions::default()
        };
        Terms { options, number, send_clock, ratio: cycle / send_clock, class3: None }
    }

    /// The watchdog time in whole cycles, rounded up.
    fn hold_factor(&self, name: &str, cycle: Duration) -> u32 {
        let cycles = |time: Duration| time.as_nanos().div_ceil(cycle.as_nanos()) as u32;
        let least = HOLD_FACTORS.0;
        let most = HOLD_FACTORS.1.min((LONGEST_WATCHDOG.as_nanos() / cycle.as_nanos()) as u32);
        let Some((time, item)) = &self.watchdog else {
            return cycles(DEFAULT_WATCHDOG).clamp(least, most);
        };
        if !(cycle * least..=cycle * most).contains(time) {
            let [cycle, from, to] = [cycle, cycle * least, cycle * most].map(show_duration);
            let cause =
                format!("`{name}` cannot have this watchdog time with its cycle of {cycle}");
            item.reject::<()>(cause, format!("use a duration from {from} to {to}"));
        }
        cycles(*time).clamp(least, most)
    }
}
