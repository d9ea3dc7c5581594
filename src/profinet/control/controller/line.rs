//! What an engineering tool does: it chooses the terms of each relation, and for class 3 has the
//! line's schedule planned.

use super::Project;
use super::terms::{self, Class3Terms, ControllerOptions, Terms};
use crate::profinet::bridge::{BridgeSettings, Cutting};
use crate::profinet::control::random::Random;
use crate::profinet::isochronous::{Limits, Line, LinePlan, Member, Schedule};
use crate::profinet::ptcp::SyncSettings;
use crate::profinet::wire::connect::{INPUT, OUTPUT};
use crate::profinet::wire::cyclic::{RtClass, TICK};
use crate::profinet::wire::sync_data::{self, SyncData};
use crate::time::nanos;

const MILLISECOND_CLOCK: u16 = 32;
const SLOWEST_CLOCK: u16 = 128;
/// The most that every device takes, for the stalls of a host that is not tuned for real time.
const SYNC_TIMEOUT_FACTOR: u16 = 15;

/// Gives the controller's own schedule, if there is one, and each device's terms.
pub fn engineer(
    projects: &[Project],
    own: &BridgeSettings,
    options: ControllerOptions,
    random: &mut Random,
) -> Result<(Option<Schedule>, Vec<Terms>), String> {
    if options.class != RtClass::Three {
        let terms = |project: &Project| {
            let send_clock = project.settings.min_ticks.min(MILLISECOND_CLOCK);
            Terms {
                options,
                send_clock,
                ratio: project.settings.min_ticks / send_clock,
                class3: None,
            }
        };
        return Ok((None, projects.iter().map(terms).collect()));
    }
    let (line, LinePlan { mut schedules, inputs, outputs }) = plan(projects, own, options, random)?;
    let master = own.sync.ok_or("class 3 needs a sync master")?;
    let sync = SyncData {
        domain: master.domain.unwrap_or_default(),
        window: master.window.map_or(0, |window| nanos(window) as u32),
        interval: (nanos(master.interval) / nanos(TICK)) as u32,
        send_clock: line.send_clock,
        timeout_factor: SYNC_TIMEOUT_FACTOR,
        takeover_factor: SyncSettings::SLAVE.takeover_factor,
        properties: sync_data::SLAVE,
        domain_name: terms::CONTROLLER_NAME.into(),
    };
    let terms = schedules.drain(1..).zip(inputs).zip(outputs).map(|((schedule, input), output)| {
        let class3 = Some(Class3Terms { schedule, sync: sync.clone(), input, output });
        Terms { options, send_clock: line.send_clock, ratio: line.ratio, class3 }
    });
    let terms = terms.collect();
    Ok((schedules.pop(), terms))
}

/// Takes the fastest send clock that the devices allow and that the frames fit into. Frames are cut
/// if the settings ask for it, or if the green period is too short without.
fn plan(
    projects: &[Project],
    own: &BridgeSettings,
    options: ControllerOptions,
    random: &mut Random,
) -> Result<(Line, LinePlan), String> {
    let member = |Project { settings, catalog }: &Project| Member {
        limits: settings
            .class3_limits()
            .unwrap_or(Limits { ports: settings.bridge.ports, bridge_delay: 0 }),
        input_len: terms::place(INPUT, catalog, 0).1,
        output_len: terms::place(OUTPUT, catalog, 0).1,
    };
    let ticks = projects.iter().map(|project| project.settings.min_ticks).max().unwrap_or(1);
    let wanted_size = match own.cutting {
        Cutting::Off => None,
        Cutting::Dynamic => Some(128),
        Cutting::Static(size) => Some(size),
    };
    let mut line = Line {
        uuid: random.uuid(),
        send_clock: ticks.min(SLOWEST_CLOCK),
        ratio: ticks.div_ceil(SLOWEST_CLOCK),
        members: projects.iter().map(member).collect(),
        packs: options.packs,
        duplicates: options.duplicates,
        fragment_size: wanted_size,
    };
    loop {
        match line.plan() {
            Ok(plan) => return Ok((line, plan)),
            Err(_) if line.fragment_size.is_none() => line.fragment_size = Some(128),
            Err(_) if line.send_clock < SLOWEST_CLOCK => {
                (line.send_clock, line.fragment_size) = (line.send_clock * 2, wanted_size)
            }
            Err(reason) => return Err(format!("no class 3 schedule can be planned: {reason}")),
        }
    }
}
