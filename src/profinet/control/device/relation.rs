//! One application relation, from its Connect to its end (5.6.3.2, 5.6.3.7).

use std::collections::BTreeMap;
use std::collections::VecDeque;
use std::time::Duration;

use super::diagnoses::{Diagnoses, Reporter};
use crate::net::DropReason;
use crate::profinet::catalog::Catalog;
use crate::profinet::control::alarms::{AlarmChannel, Unacknowledged};
use crate::profinet::control::rpc::{CallFailure, Client, Endpoint};
use crate::profinet::cyclic::{Link, Reception};
use crate::profinet::wire::alarm::{Priority, RETURN_OF_SUBMODULE};
use crate::profinet::wire::connect::{ConnectRequest, OUTPUT, TIMEOUT_UNIT};
use crate::profinet::wire::connect_response::{ConnectResponse, difference_block};
use crate::profinet::wire::control::{Command, Session, confirms};
use crate::profinet::wire::rpc::{Header, operation};
use crate::profinet::wire::status::{AbortReason, Fault, Status};
use crate::role::ControlContext;
use crate::settings::show_duration;
use crate::time::Instant;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Phase {
    /// Until PrmEnd.
    Parameters,
    /// Until a frame with valid data and IOPS has left.
    Providing,
    /// Until the controller confirms ApplicationReady.
    Announced,
    /// Until the controller's first frame, which may have come already.
    AwaitingData,
    Data,
}

pub struct Relation {
    pub request: ConnectRequest,
    pub response: ConnectResponse,
    /// How the modules that the controller expects differ from ours, in words.
    pub differences: Option<String>,
    pub phase: Phase,
    /// The user has been told of a parameter that was refused.
    pub is_refused: bool,
    pub alarms: AlarmChannel,
    /// The records that the controller wrote, by index. Only a few can be written.
    pub parameters: BTreeMap<(u16, u16), Vec<u8>>,
    pub reporter: Reporter,
    pub client: Client,
    start_up_deadline: Instant,
    /// The submodules whose return the controller has yet to hear of, each at most once.
    returned: VecDeque<usize>,
}

impl Relation {
    pub fn new(
        request: ConnectRequest,
        response: ConnectResponse,
        alarms: AlarmChannel,
        client: Client,
        now: Instant,
    ) -> Self {
        let mut relation = Self {
            request,
            response,
            differences: None,
            phase: Phase::Parameters,
            is_refused: false,
            alarms,
            parameters: BTreeMap::new(),
            reporter: Reporter::default(),
            client,
            start_up_deadline: now,
            returned: VecDeque::new(),
        };
        relation.note_activity(now);
        relation
    }

    pub fn session(&self) -> Session {
        Session { ar: self.request.ar.uuid, key: self.request.ar.session_key }
    }

    pub fn controller(&self) -> String {
        format!(
            "`{}` ({})",
            String::from_utf8_lossy(&self.request.ar.station_name),
            self.request.ar.mac
        )
    }

    fn activity_timeout(&self) -> Duration {
        TIMEOUT_UNIT * u32::from(self.request.ar.activity_timeout_factor)
    }

    /// Each call of the controller restarts the start-up watchdog.
    pub fn note_activity(&mut self, now: Instant) {
        self.start_up_deadline = now + self.activity_timeout();
    }

    /// A controller need not look at a bad submodule's IOPS again until an alarm says so.
    pub fn note_return(&mut self, submodule: usize) {
        if !self.returned.contains(&submodule) {
            self.returned.push_back(submodule);
        }
    }

    /// Takes what may be the answer to ApplicationReady.
    pub fn on_reply(
        &mut self,
        header: &Header,
        body: &[u8],
        endpoint: &Endpoint,
        link: &mut Link,
        cx: &mut ControlContext<'_>,
    ) -> Result<Result<(), Fault>, DropReason> {
        Ok(match self.client.on_packet(header, body, endpoint, cx)? {
            None => Ok(()),
            Some(Ok(blocks)) if confirms(&blocks, Command::ApplicationReady, self.session()) => {
                (self.phase, link.mode.consuming) = (Phase::AwaitingData, true);
                Ok(())
            }
            Some(outcome) => Err(not_confirmed(outcome.err().unwrap_or(CallFailure::Garbled))),
        })
    }

    /// Gives the next deadline, or why the relation must end.
    pub fn poll(
        &mut self,
        catalog: &Catalog,
        diagnoses: &Diagnoses,
        endpoint: &Endpoint,
        link: &Link,
        cx: &mut ControlContext<'_>,
    ) -> Result<Instant, Fault> {
        let report = link.report();
        match (self.phase, report.reception) {
            (_, Reception::Expired) => return Err(self.data_hold_fault()),
            (Phase::Providing, _) if report.has_provided => {
                let request = self.session().request(Command::ApplicationReady);
                let blocks =
                    [request, difference_block(&diagnoses.differences(self, catalog))].concat();
                self.reporter.note_announced(diagnoses);
                self.client.call(operation::CONTROL, &blocks, endpoint, cx);
                self.phase = Phase::Announced;
            }
            (Phase::AwaitingData, Reception::Running | Reception::Stopped) => {
                self.phase = Phase::Data
            }
            _ => {}
        }
        let watchdog =
            if self.phase == Phase::Data { Instant::NEVER } else { self.start_up_deadline };
        if cx.now >= watchdog {
            return Err(self.start_up_fault());
        }
        if self.phase == Phase::Data {
            self.reporter.report(diagnoses, catalog, &mut self.alarms);
        }
        if self.phase == Phase::Data
            && let Some(&submodule) = self.returned.front()
            && self.alarms.notify(
                Priority::Low,
                RETURN_OF_SUBMODULE,
                &catalog.submodules()[submodule],
            )
        {
            self.returned.pop_front();
        }
        let alarms = self.alarms.poll(cx).map_err(|Unacknowledged| {
            let fix = "check the cable, and that the controller handles alarms";
            Fault::new(
                Status::abort(AbortReason::AlarmUnacknowledged),
                "it did not acknowledge an alarm",
                fix,
            )
        })?;
        Ok(self.client.poll(endpoint, cx).map_err(not_confirmed)?.min(alarms).min(watchdog))
    }

    fn data_hold_fault(&self) -> Fault {
        let time = self.request.iocr(OUTPUT).map(|iocr| iocr.data_hold_time()).unwrap_or_default();
        let cause =
            format!("no output frame came for the watchdog time of {}", show_duration(time));
        let fix = "check the PLC and the cable, or raise the watchdog time in the PLC's project";
        Fault::new(Status::abort(AbortReason::DataHoldExpired), cause, fix)
    }

    fn start_up_fault(&self) -> Fault {
        let awaited = match self.phase {
            Phase::Parameters => "end of parameters (PrmEnd)",
            Phase::Providing if self.request.ir_info.is_some() => "sync or running class 3 port",
            Phase::Providing | Phase::Announced => "answer to ApplicationReady",
            Phase::AwaitingData | Phase::Data => "output frame",
        };
        let cause = format!("no {awaited} came within {}", show_duration(self.activity_timeout()));
        Fault::new(
            Status::abort(AbortReason::StartUpTimeout),
            cause,
            "see the PLC's diagnostic buffer for why it gave up",
        )
    }
}

fn not_confirmed(failure: CallFailure) -> Fault {
    let fix = "see the PLC's diagnostic buffer, and let UDP port 34964 through to it";
    Fault::new(Status::abort(AbortReason::CallFailed), format!("ApplicationReady {failure}"), fix)
}
