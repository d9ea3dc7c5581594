//! Serves the calls of controllers and tools (5.6.3.11).

use std::net::SocketAddrV4;

use super::Device;
use super::records::Records;
use super::relation::{Phase, Relation};
use super::requests::{Step, Writes};
use crate::profinet::control::rpc::Call;
use crate::profinet::product;
use crate::profinet::wire::codec::Reader;
use crate::profinet::wire::control::{Command, check_request};
use crate::profinet::wire::dcp::IpSuite;
use crate::profinet::wire::endpoint_mapper::{self, Entry};
use crate::profinet::wire::record::{self, RecordHeader};
use crate::profinet::wire::rpc::{self, Arguments, Rejection, operation};
use crate::profinet::wire::status::{AbortReason, CallError, Culprit, Service, Status};
use crate::profinet::wire::uuid::Uuid;
use crate::role::ControlContext;
use crate::time::Instant;

/// A plain error has no blocks.
type Served = Result<Step, Status>;

impl Device {
    pub(super) fn serve(&mut self, call: &Call, cx: &mut ControlContext<'_>) {
        self.forget_call_before(call, cx);
        let reply = match call.header.interface {
            Uuid::DEVICE_INTERFACE => match self.serve_device(call, cx) {
                Ok((room, step)) => return self.take_step(call, room, step, cx),
                Err(rejection) => Err(rejection),
            },
            Uuid::ENDPOINT_MAPPER => self.serve_endpoint_mapper(call),
            _ => Err(Rejection::UnknownInterface),
        };
        self.endpoint.answer(call, reply, cx);
    }

    /// Also gives the room for the reply.
    fn serve_device(
        &mut self,
        call: &Call,
        cx: &mut ControlContext<'_>,
    ) -> Result<(usize, Step), Rejection> {
        let arguments = Arguments::parse(&call.body, call.header.endian)
            .map_err(|_| Rejection::ProtocolError)?;
        let positive = |blocks| Step::Done(Status::OK, blocks);
        let served = match call.header.operation {
            operation::CONNECT => self.connect(call, arguments, cx).map(positive),
            operation::RELEASE => self.release(arguments.blocks, cx).map(positive),
            operation::CONTROL => self.end_parameters(arguments.blocks, cx.now).map(positive),
            operation::READ => self.read(arguments, false, cx),
            operation::READ_IMPLICIT => self.read(arguments, true, cx),
            operation::WRITE => self.write(arguments.blocks, cx),
            _ => return Err(Rejection::UnknownOperation),
        };
        Ok((arguments.room(), served.unwrap_or_else(|status| Step::Done(status, Vec::new()))))
    }

    fn serve_endpoint_mapper(&self, call: &Call) -> Result<Vec<u8>, Rejection> {
        let (name, hardware, [major, minor, patch]) =
            (product::NAME, product::HARDWARE_REVISION, product::software_revision());
        let entry = Entry {
            object: Uuid::object(self.settings.vendor_id, self.settings.device_id),
            interface: Uuid::DEVICE_INTERFACE,
            socket: SocketAddrV4::new(IpSuite::of(self.discovery.identity.ip).address, rpc::PORT),
            annotation: format!("{name:25} {name:20} {hardware:5} V{major:3}{minor:3}{patch:3}"),
        };
        match call.header.operation {
            endpoint_mapper::LOOKUP => {
                endpoint_mapper::look_up(&call.body, call.header.endian, &entry)
                    .map_err(|_| Rejection::ProtocolError)
            }
            endpoint_mapper::FREE_HANDLE => Ok(endpoint_mapper::handle_freed()),
            _ => Err(Rejection::UnknownOperation),
        }
    }

    fn release(&mut self, blocks: &[u8], cx: &mut ControlContext<'_>) -> Result<Vec<u8>, Status> {
        let session =
            check_request(blocks, Command::Release, self.relation.as_ref().map(Relation::session))?;
        self.history.note(cx.now, format_args!("the PLC closed the connection"));
        self.close(Status::abort(AbortReason::Released), cx);
        Ok(session.response(Command::Release))
    }

    fn end_parameters(&mut self, blocks: &[u8], now: Instant) -> Result<Vec<u8>, Status> {
        let session =
            check_request(blocks, Command::PrmEnd, self.relation.as_ref().map(Relation::session))?;
        let relation =
            self.relation.as_mut().filter(|relation| relation.phase == Phase::Parameters);
        let relation = relation.ok_or(Status::faulty(Service::Control, Culprit::DeviceState, 0))?;
        relation.note_activity(now);
        self.start_class3(now)?;
        self.relation.iter_mut().for_each(|relation| relation.phase = Phase::Providing);
        self.link.mode.providing = true;
        Ok(session.response(Command::PrmEnd))
    }

    fn read(
        &mut self,
        arguments: Arguments<'_>,
        implicit: bool,
        cx: &mut ControlContext<'_>,
    ) -> Served {
        let header = RecordHeader::parse(&mut Reader::new(arguments.blocks), Service::Read)?;
        let faulty = |field| Status::faulty(Service::Read, Culprit::Record, field);
        match (implicit, header.ar, header.target_ar) {
            (true, Uuid::NIL, _) => {}
            (true, ..) => return Err(faulty(5)),
            (false, ar, Uuid::NIL) => {
                called(&mut self.relation, ar, Service::Read)?.note_activity(cx.now)
            }
            (false, ..) => return Err(faulty(12)),
        }
        let room = arguments.room().checked_sub(record::HEADER_LEN).ok_or(faulty(11))?;
        if let Some(address) = self.offered(&header) {
            return Ok(self.begin_read(header, address, cx));
        }
        let records = Records {
            mac: self.mac,
            vendor_id: self.settings.vendor_id,
            identity: &self.discovery.identity,
            catalog: &self.catalog,
            bridge: &self.bridge,
            relation: self.relation.as_ref(),
            diagnoses: &self.diagnoses,
            class3: self.settings.bridge.class3.map(|_| &self.class3),
        };
        Ok(match records.read(&header) {
            Ok(data) => Step::Done(
                Status::OK,
                header.read_response(&data[..data.len().min(room).min(header.len as usize)]),
            ),
            Err(error) => {
                Step::Done(Status::record(Service::Read, error), header.read_response(&[]))
            }
        })
    }

    fn write(&mut self, blocks: &[u8], cx: &mut ControlContext<'_>) -> Served {
        let (header, data) = record::take_write(&mut Reader::new(blocks))?;
        called(&mut self.relation, header.ar, Service::Write)?.note_activity(cx.now);
        Ok(self.go_on_writing(Writes::of(header, data)?, cx))
    }
}

fn called(
    relation: &mut Option<Relation>,
    ar: Uuid,
    service: Service,
) -> Result<&mut Relation, Status> {
    let relation = relation.as_mut().filter(|relation| relation.session().ar == ar);
    relation.ok_or(Status::call(service, CallError::UnknownRelation))
}
