//! Takes a controller's class 3 records, and puts them into force at PrmEnd.

use super::Device;
use super::relation::Phase;
use crate::profinet::isochronous::{Class3Records, Refused};
use crate::profinet::wire::record::RecordHeader;
use crate::profinet::wire::status::{Culprit, Fault, RecordError, Service, Status};
use crate::time::Instant;

const PLAN_AGAIN: &str =
    "plan the line with the GSDML that `cyclegate export` writes, or with a slower send clock";

impl Device {
    /// Gives `None` for a record of another kind.
    pub(super) fn write_class3(
        &mut self,
        seat: usize,
        header: &RecordHeader,
        data: &[u8],
        now: Instant,
    ) -> Option<Result<(), RecordError>> {
        let (limits, name) = (self.settings.class3_limits()?, Class3Records::name_of(header)?);
        if !self.may_set_up(seat) {
            return Some(Err(RecordError::AccessDenied));
        }
        let written = match &self.seats.all[seat].relation {
            Some(relation) if relation.phase == Phase::Parameters => {
                self.class3.write(header, data, &relation.request, limits)
            }
            _ => Err(Refused(RecordError::StateConflict, "the start-up is over".into())),
        };
        let Err(Refused(error, reason)) = written else { return Some(Ok(())) };
        let status = Status::record(Service::Write, error);
        self.refuse(seat, Fault::new(status, format!("refused {name}: {reason}"), PLAN_AGAIN), now);
        Some(Err(error))
    }

    pub(super) fn start_class3(&mut self, seat: usize, now: Instant) -> Result<(), Status> {
        let relation = self.seats.all[seat].relation.as_ref().filter(|_| self.may_set_up(seat));
        let Some((limits, relation)) = self.settings.class3_limits().zip(relation) else {
            return Ok(());
        };
        let (request, response) = (&relation.request, &relation.response);
        let schedule = match self.class3.schedule(request, limits) {
            Ok(schedule) => schedule,
            Err(reason) => {
                let status = Status::faulty(Service::Control, Culprit::DeviceState, 0);
                let cause = format!("refused the schedule: {reason}");
                self.refuse(seat, Fault::new(status, cause, PLAN_AGAIN), now);
                return Err(status);
            }
        };
        if !self.class3.modes.is_empty()
            && let Some(plan) = self.plan(request, response, &self.class3.modes)
        {
            self.seats.all[seat].link.open(plan);
        }
        self.bridge.ptcp.configure(self.class3.sync_settings(self.settings.bridge.sync));
        self.bridge.set_schedule(schedule);
        Ok(())
    }

    /// The first refusal is the cause of whatever follows from it.
    fn refuse(&mut self, seat: usize, fault: Fault, now: Instant) {
        let relation = self.seats.all[seat].relation.as_mut();
        if relation.is_some_and(|it| !std::mem::replace(&mut it.is_refused, true)) {
            self.history.error(now, fault.to_string());
        }
    }
}
