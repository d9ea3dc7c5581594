//! What the controller tells the user and the other networks of its devices.

use std::collections::{BTreeMap, BTreeSet};

use super::Controller;
use super::connection::Connection;
use super::remote::Remote;
use crate::profinet::state::State;
use crate::role::{ControlContext, Figure, RoleStatus};
use crate::service::{Diagnosis, Fault};
use crate::settings::show_duration;

/// Of a list, so many entries are shown.
const MAX_SHOWN: usize = 8;
/// "Additional modules" in the CANopen family.
const MODULE_ERROR: u16 = 0x7000;

pub fn some_of(mut all: impl Iterator<Item = String>, separator: &str) -> String {
    let mut shown: Vec<String> = all.by_ref().take(MAX_SHOWN).collect();
    shown.extend(all.next().map(|_| "and more".to_owned()));
    shown.join(separator)
}

impl Remote {
    fn modules_agree(&self) -> bool {
        self.connection().is_none_or(|connection| connection.modules.is_empty())
    }

    fn differences(&self) -> impl Iterator<Item = String> {
        self.connection().into_iter().flat_map(|it| it.modules.in_words(&self.project))
    }

    /// A simulated PLC raises what its gateway tells it, under the name of the slot.
    fn faults(&self, state: State) -> BTreeSet<Diagnosis> {
        let findings = self.connection().into_iter().flat_map(|it| it.diagnoses.iter());
        if self.project.simulated.is_some() {
            let told = findings.map(|it| (it.place_in_words(), it.fault_behind_gateway()));
            return told.map(|(peer, fault)| Diagnosis { peer, fault }).collect();
        }
        let mut faults = BTreeSet::new();
        if state.is_connected() {
            faults.extend(findings.filter(|it| it.is_fault).map(|it| it.fault()));
            faults.extend((state == State::Stopped).then_some(Fault::Stopped));
            faults.extend((!self.modules_agree()).then_some(Fault::Device { code: MODULE_ERROR }));
        } else if self.has_run || !self.project.is_optional {
            faults.insert(Fault::Lost);
        }
        let of_device = |fault| Diagnosis { peer: self.project.name.clone(), fault };
        faults.into_iter().map(of_device).collect()
    }

    /// Logs and raises what has changed.
    pub fn tell(&mut self, cx: &mut ControlContext<'_>) {
        let (state, name) = (self.link.state(), &self.project.station_name);
        if self.told.1.replace(state) != Some(state) && state.is_connected() {
            let mode = if state == State::Running { "" } else { ", but stopped" };
            self.history.note(cx.now, format_args!("the device \"{name}\" is connected{mode}"));
            self.has_run = true;
        }
        if !self.modules_agree() {
            let words = format!(
                "the device \"{name}\" differs from its configuration: {}; no data is exchanged there, so check the modules and `slots`",
                some_of(self.differences(), ", ")
            );
            self.history.error(cx.now, words);
        } else if self.connection().is_some_and(Connection::is_overdue) {
            let words = format!(
                "the device \"{name}\" has its parameters, but has not reported ready; check that `slots` has its modules and their lengths, and see its log"
            );
            self.history.error(cx.now, words);
        }
        let faults = self.faults(state);
        // What appears goes first, so that the device never seems sound between two faults.
        faults.difference(&self.told.0).for_each(|new| cx.raise(&new.peer, new.fault));
        self.told.0.difference(&faults).for_each(|gone| cx.clear(&gone.peer, gone.fault));
        self.told.0 = faults;
    }
}

impl Controller {
    pub(super) fn describe(&self) -> RoleStatus {
        let mut needed = self.devices.iter().filter(|device| !device.project.is_optional);
        let all_run = needed.clone().all(|device| device.link.state() == State::Running);
        let peer = |it: &Remote| it.history.peer_status(&it.project.name, it.link.state());
        let mut status = RoleStatus {
            state: if all_run { State::Running } else { State::Waiting }.word(),
            ready: all_run && needed.all(Remote::modules_agree),
            details: BTreeMap::from([("alarms", self.shared.alarms_received.to_string())]),
            peers: self.devices.iter().map(peer).collect(),
            figures: Vec::new(),
        };
        self.bridge.describe(&mut status);
        let Some(presence) = &self.shared.presence else { return self.as_simulated_plc(status) };

        let help = "Alarms that the devices sent.";
        status.figures.push(Figure::new("alarms_total", help, self.shared.alarms_received as f64));
        let cycle = self.devices.iter().map(|device| device.terms.cycle()).max();
        let differences = self.devices.iter().flat_map(|device| {
            device.differences().map(|words| format!("{}: {words}", device.project.name))
        });
        let diagnoses = self.devices.iter().flat_map(|device| {
            let findings = device.connection().into_iter().flat_map(|it| it.diagnoses.iter());
            findings.map(|it| format!("{}, {}", device.project.name, it.in_words(&device.project)))
        });
        let details = [
            ("station_name", presence.name.clone()),
            ("address", presence.ip.to_string()),
            ("cycle", show_duration(cycle.unwrap_or_default())),
            ("conflict", some_of(presence.conflicts(), "; ")),
            ("module_difference", some_of(differences, "; ")),
            ("device_diagnoses", some_of(diagnoses, "; ")),
            ("last_alarm", self.shared.last_alarm.clone().unwrap_or_default()),
        ];
        status.details.extend(details.into_iter().filter(|(_, words)| !words.is_empty()));
        status
    }

    /// It has the state of its gateway, which is the first device.
    fn as_simulated_plc(&self, mut status: RoleStatus) -> RoleStatus {
        let connections = self.devices.iter().filter_map(Remote::connection);
        let different = connections.map(|it| it.modules.slots()).find(|slots| !slots.is_empty());
        status.details.extend(different.map(|it| ("module_difference", format!("slots {it:?}"))));
        RoleStatus { state: self.devices[0].link.state().word(), ..status }
    }
}
