//! Decides on a Connect request, and opens the relation.

use std::net::SocketAddrV4;

use super::diagnoses::Reporter;
use super::relation::Relation;
use super::{Device, checks};
use crate::net::ip::UdpPeer;
use crate::profinet::catalog::Catalog;
use crate::profinet::control::alarms::{self, AlarmChannel};
use crate::profinet::control::rpc::{Call, Client};
use crate::profinet::cyclic::{Plan, Reception, Side};
use crate::profinet::wire::connect::{Ar, ConnectRequest, INPUT, OUTPUT};
use crate::profinet::wire::connect_response::{ConnectResponse, module_state};
use crate::profinet::wire::cyclic::RtClass;
use crate::profinet::wire::rpc::{self, Arguments};
use crate::profinet::wire::status::{AbortReason, CallError, Fault, Service, Status};
use crate::profinet::wire::uuid::Uuid;
use crate::role::ControlContext;

/// Of all the slots that differ, so many are named.
const MAX_NAMED: usize = 5;

impl Device {
    pub(super) fn connect(
        &mut self,
        call: &Call,
        arguments: Arguments<'_>,
        cx: &mut ControlContext<'_>,
    ) -> Result<Vec<u8>, Status> {
        self.try_connect(call, arguments, cx).map_err(|fault| {
            self.history.error(
                cx.now,
                format!("refused a connection from {}: {fault}", call.from.socket.ip()),
            );
            fault.status
        })
    }

    fn try_connect(
        &mut self,
        call: &Call,
        arguments: Arguments<'_>,
        cx: &mut ControlContext<'_>,
    ) -> Result<Vec<u8>, Fault> {
        let fault = |error, cause| Fault::violation(Status::call(Service::Connect, error), cause);
        let request = ConnectRequest::parse(arguments.blocks)?;
        checks::check(&request, &self.settings)?;
        let input_frame_id = frame_id(&request, INPUT, None);
        let response = ConnectResponse {
            mac: self.mac,
            input_frame_id,
            output_frame_id: frame_id(&request, OUTPUT, Some(input_frame_id)),
            // A late abort of an earlier relation must not match this one.
            alarm_reference: self.random.next() as u16,
            differences: self.catalog.differences(&request.modules),
        };
        let blocks = response.to_blocks(&request, &self.discovery.identity.name);
        if blocks.len() > arguments.room() {
            return Err(fault(CallError::OutOfMemory, "it leaves no room for the response"));
        }
        let plan = Plan::new(Side::Device, &request, &response, &self.catalog, &Default::default());
        let plan =
            plan.ok_or_else(|| fault(CallError::OutOfProviders, "its frames cannot be laid out"))?;
        self.make_room(&request.ar, cx)?;

        let (ar, alarm_cr) = (&request.ar, request.alarm_crs[0]);
        let own = alarms::Endpoint { mac: self.mac, reference: response.alarm_reference };
        let peer = alarms::Endpoint { mac: ar.mac, reference: alarm_cr.reference };
        let alarms = AlarmChannel::new(own, peer, alarm_cr, Status::ALARM_TYPE_NOT_SUPPORTED);
        let socket =
            SocketAddrV4::new(*call.from.socket.ip(), request.rpc_port.unwrap_or(rpc::PORT));
        let (server, activity) = (UdpPeer { socket, ..call.from }, self.random.uuid());
        let client = Client::new(
            server,
            ar.object,
            Uuid::CONTROLLER_INTERFACE,
            activity,
            call.header.endian,
        );
        let owned = self.catalog.agreed(&request, &response.differences).into_values();
        let mut relation = Relation::new(request, response, alarms, client, cx.now);
        relation.reporter = Reporter::new(owned);
        relation.differences = differences_in_words(&self.catalog, &relation);
        if let Some(differences) = &relation.differences {
            let words = format!(
                "the PLC {} expects other modules, and those get no data: {differences}; export the GSDML again and update the PLC's project",
                relation.controller()
            );
            self.history.error(cx.now, words);
        }
        self.class3 = Default::default();
        self.link.open(plan);
        self.relation = Some(relation);
        Ok(blocks)
    }

    /// A relation whose frames still arrive is never given up for a new one. If its controller has
    /// restarted, the data hold time soon ends it.
    fn make_room(&mut self, new: &Ar, cx: &mut ControlContext<'_>) -> Result<(), Fault> {
        self.take_events();
        let Some(relation) = &self.relation else { return Ok(()) };
        let (old, refusal) = (&relation.request.ar, |error| Status::call(Service::Connect, error));
        let is_heard =
            matches!(self.link.report().reception, Reception::Running | Reception::Stopped);
        // Table 769: the same relation in another session ends the old one, and is refused.
        let is_rerun = old.uuid == new.uuid && old.session_key != new.session_key;
        if old.mac != new.mac || (is_heard && !is_rerun) {
            let cause = format!("the PLC {} is connected already", relation.controller());
            let fix = "take the device out of all PLCs' projects but one";
            return Err(Fault::new(refusal(CallError::OutOfRelations), cause, fix));
        }
        let (cause, fix) = (
            "it began a new connection without ending the old one",
            "check whether the PLC restarted",
        );
        self.abort(&Fault::new(Status::abort(AbortReason::Superseded), cause, fix), cx);
        if is_heard {
            Err(Fault::new(refusal(CallError::StateConflict), cause, fix))
        } else {
            Ok(())
        }
    }
}

/// The controller's proposal if it is usable, and otherwise the first of the class that is free.
fn frame_id(request: &ConnectRequest, kind: u16, taken: Option<u16>) -> u16 {
    let usable = request.iocr(kind).and_then(|iocr| {
        let ids = RtClass::from_code(iocr.class_code())?.frame_ids();
        let proposal = Some(iocr.frame_id).filter(|id| ids.contains(id));
        proposal.into_iter().chain(ids).find(|id| Some(*id) != taken)
    });
    usable.expect("the checks ensure one frame each way, of a known class")
}

/// Also names the modules that the controller does not know of, which the wire has no code for.
fn differences_in_words(catalog: &Catalog, relation: &Relation) -> Option<String> {
    let expected = |slot| relation.request.modules.iter().find(|module| module.slot == slot);
    let different = relation.response.differences.iter().map(|real| {
        let (slot, ident) = (real.slot, expected(real.slot).map_or(0, |module| module.ident));
        match real.state {
            module_state::ABSENT => {
                format!("slot {slot} is empty, but module {ident:#010x} is expected")
            }
            module_state::WRONG => format!(
                "slot {slot} has module {:#010x}, but {ident:#010x} is expected",
                real.ident
            ),
            _ => format!("slot {slot} has other submodules or sizes than expected"),
        }
    });
    let with_data = catalog.submodules().iter().filter(|real| real.input.or(real.output).is_some());
    let unknown = with_data.filter(|real| expected(real.slot).is_none());
    let mut all = different
        .chain(unknown.map(|real| format!("slot {} is missing from the PLC's project", real.slot)));
    let mut named: Vec<String> = all.by_ref().take(MAX_NAMED).collect();
    named.extend(all.next().map(|_| "and more".to_owned()));
    (!named.is_empty()).then(|| named.join(", "))
}
