//! What goes wrong in a plant, and for how long.

use std::time::Duration;

use cyclegate::unstable::role::Disturbance;
use cyclegate::unstable::sim::{Fate, Side, World};
use cyclegate::unstable::time::Instant;

use crate::dice::Dice;
use crate::layout::{Layout, ON_FAULTS};

/// A fault begins in one of this many steps.
const RARITY: u64 = 80;
/// More than a port holds.
const FLOOD: usize = 300;

#[derive(Clone, Copy, Debug, PartialEq)]
enum Fault {
    Loss,
    /// Of one direction only.
    Deafness(Side),
    Reordering,
    Truncation,
    Duplication,
    Flood,
    Unplugged,
    PowerCut,
    ProgramStop,
    Stall(Side),
    Restart(Side),
    Reload,
}

const FAULTS: &[Fault] = &[
    Fault::Loss,
    Fault::Deafness(Side::Gateway),
    Fault::Deafness(Side::Peers),
    Fault::Reordering,
    Fault::Truncation,
    Fault::Duplication,
    Fault::Flood,
    Fault::Unplugged,
    Fault::PowerCut,
    Fault::ProgramStop,
    Fault::Stall(Side::Gateway),
    Fault::Stall(Side::Peers),
    Fault::Restart(Side::Gateway),
    Fault::Restart(Side::Peers),
    Fault::Reload,
];

struct Active {
    fault: Fault,
    network: String,
    until: Instant,
}

pub struct Faults {
    layout: Layout,
    dice: Dice,
    active: Vec<Active>,
}

impl Faults {
    pub fn new(layout: Layout, dice: Dice) -> Self {
        Self { layout, dice, active: Vec::new() }
    }

    pub fn are_any(&self) -> bool {
        !self.active.is_empty()
    }

    pub fn is_stalling(&self) -> bool {
        self.active.iter().any(|active| matches!(active.fault, Fault::Stall(_)))
    }

    /// A network has one fault at a time.
    pub fn maybe_begin(&mut self, world: &mut World) {
        let network = self.dice.pick(&self.layout.networks()).name.clone();
        if self.dice.below(RARITY) != 0 || self.active.iter().any(|it| it.network == network) {
            return;
        }
        let fault = *self.dice.pick(FAULTS);
        let longest = *self.dice.pick(&[20, 200, 2000]);
        let duration = Duration::from_millis(1 + self.dice.below(longest));
        println!("{:?}: {fault:?} on {network} for {duration:?}", world.now());
        self.begin(fault, &network, duration, world);
        self.active.push(Active { fault, network, until: world.now() + duration });
    }

    fn begin(&mut self, fault: Fault, network: &str, duration: Duration, world: &mut World) {
        let (mut dice, chance) = (self.dice.fork(), *self.dice.pick(&[5, 30, 90]));
        let fate = |is_lost| if is_lost { Fate::Vanish } else { Fate::Arrive };
        match fault {
            Fault::Loss => world.set_filter(network, move |_| fate(dice.percent(chance))),
            Fault::Deafness(side) => world.set_filter(network, move |it| fate(it.from != side)),
            Fault::Reordering => world.set_filter(network, move |_| {
                Fate::ArriveLate(Duration::from_micros(dice.below(chance * 200)))
            }),
            // Other damage fails the check sequence, and is a loss.
            Fault::Truncation => world.set_filter(network, move |frame| {
                if dice.percent(chance) {
                    frame.bytes.truncate(dice.below(frame.bytes.len() as u64) as usize);
                }
                Fate::Arrive
            }),
            Fault::Duplication | Fault::Flood => {}
            Fault::Unplugged => world.set_plugged(network, false),
            Fault::PowerCut => world.peers.disturb(network, Disturbance::PowerOff { peer: 0 }),
            Fault::ProgramStop => world.peers.disturb(network, Disturbance::StopProgram),
            Fault::Stall(side) if !self.is_stalling() => world.stall(side, duration),
            Fault::Stall(_) => {}
            Fault::Restart(side) => world.station(side).restart(),
            Fault::Reload => {
                self.layout.sinks[0].on_fault = ON_FAULTS[dice.below(3) as usize];
                world.gateway.reload(World::config(&self.layout.toml()), &[]);
            }
        }
    }

    /// Repeats the step's frames where that is the fault, and ends the faults whose time is up.
    pub fn follow_step(&mut self, world: &mut World) {
        let mut repeats = Vec::new();
        for Active { fault, network, .. } in &self.active {
            let times = match fault {
                Fault::Duplication => 1,
                Fault::Flood if self.dice.percent(10) => FLOOD,
                _ => continue,
            };
            if let Some(frame) = world.capture(network).iter().nth_back(self.dice.below(4) as usize)
            {
                repeats.push((network, frame.clone(), times));
            }
        }
        for (network, frame, times) in repeats {
            (0..times).for_each(|_| world.inject(network, frame.from, &frame.bytes));
        }
        world.clear_captures();

        let now = world.now();
        for Active { fault, network, .. } in self.active.extract_if(.., |it| it.until <= now) {
            world.clear_filter(&network);
            match fault {
                Fault::Unplugged => world.set_plugged(&network, true),
                Fault::PowerCut => world.peers.disturb(&network, Disturbance::PowerOn { peer: 0 }),
                Fault::ProgramStop => world.peers.disturb(&network, Disturbance::RunProgram),
                _ => {}
            }
        }
    }
}
