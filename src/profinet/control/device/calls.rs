//! Serves the calls of controllers and tools (5.6.3.11).

use std::net::SocketAddrV4;

use super::Device;
use super::records::{self, Records};
use super::relation::{Phase, Relation};
use crate::profinet::control::rpc::Call;
use crate::profinet::product;
use crate::profinet::wire::codec::Reader;
use crate::profinet::wire::control::{Command, check_request};
use crate::profinet::wire::dcp::IpSuite;
use crate::profinet::wire::endpoint_mapper::{self, Entry};
use crate::profinet::wire::record::{self, RecordHeader, index};
use crate::profinet::wire::rpc::{self, Arguments, Rejection, operation};
use crate::profinet::wire::status::{AbortReason, CallError, Culprit, Service, Status};
use crate::profinet::wire::uuid::Uuid;
use crate::role::ControlContext;
use crate::time::Instant;

/// The status and the blocks of a reply. A plain error has no blocks.
type Served = Result<(Status, Vec<u8>), Status>;

impl Device {
    pub(super) fn serve(&mut self, call: &Call, cx: &mut ControlContext<'_>) {
        let reply = match call.header.interface {
            Uuid::DEVICE_INTERFACE => self.serve_device(call, cx),
            Uuid::ENDPOINT_MAPPER => self.serve_endpoint_mapper(call),
            _ => Err(Rejection::UnknownInterface),
        };
        self.endpoint.answer(call, reply, cx);
    }

    fn serve_device(
        &mut self,
        call: &Call,
        cx: &mut ControlContext<'_>,
    ) -> Result<Vec<u8>, Rejection> {
        let endian = call.header.endian;
        let arguments =
            Arguments::parse(&call.body, endian).map_err(|_| Rejection::ProtocolError)?;
        let positive = |blocks| (Status::OK, blocks);
        let served = match call.header.operation {
            operation::CONNECT => self.connect(call, arguments, cx).map(positive),
            operation::RELEASE => self.release(arguments.blocks, cx).map(positive),
            operation::CONTROL => self.end_parameters(arguments.blocks, cx.now).map(positive),
            operation::READ => self.read(arguments, false, cx.now),
            operation::READ_IMPLICIT => self.read(arguments, true, cx.now),
            operation::WRITE => self.write(arguments.blocks, cx.now),
            _ => return Err(Rejection::UnknownOperation),
        };
        let (status, blocks) = served.unwrap_or_else(|status| (status, Vec::new()));
        Ok(rpc::reply_body(status, arguments.room(), &blocks, endian))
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
        (relation.phase, self.link.mode.providing) = (Phase::Providing, true);
        Ok(session.response(Command::PrmEnd))
    }

    fn read(&mut self, arguments: Arguments<'_>, implicit: bool, now: Instant) -> Served {
        let header = RecordHeader::parse(&mut Reader::new(arguments.blocks), Service::Read)?;
        let faulty = |field| Status::faulty(Service::Read, Culprit::Record, field);
        match (implicit, header.ar, header.target_ar) {
            (true, Uuid::NIL, _) => {}
            (true, ..) => return Err(faulty(5)),
            (false, ar, Uuid::NIL) => {
                called(&mut self.relation, ar, Service::Read)?.note_activity(now)
            }
            (false, ..) => return Err(faulty(12)),
        }
        let room = arguments.room().checked_sub(record::HEADER_LEN).ok_or(faulty(11))?;
        let records = Records {
            mac: self.mac,
            vendor_id: self.settings.vendor_id,
            identity: &self.discovery.identity,
            catalog: &self.catalog,
            bridge: &self.bridge,
            relation: self.relation.as_ref(),
        };
        Ok(match records.read(&header) {
            Ok(data) => (
                Status::OK,
                header.read_response(&data[..data.len().min(room).min(header.len as usize)]),
            ),
            Err(error) => (Status::record(Service::Read, error), header.read_response(&[])),
        })
    }

    fn write(&mut self, blocks: &[u8], now: Instant) -> Served {
        let (header, data) = record::take_write(&mut Reader::new(blocks))?;
        let relation = called(&mut self.relation, header.ar, Service::Write)?;
        relation.note_activity(now);
        let mut write = |header: &RecordHeader, data| {
            let Err(error) = records::write(relation, &self.catalog, header, data) else {
                return Status::OK;
            };
            let status = Status::record(Service::Write, error);
            if self.write_log.allows(now) {
                let RecordHeader { index, slot, subslot, .. } = header;
                tracing::warn!(
                    "refused to write record {index:#06x} of slot {slot}, subslot {subslot:#x} (code {status}); \
                     check that the PLC's project uses the exported GSDML"
                );
            }
            status
        };
        if header.index != index::MULTIPLE_WRITE {
            let status = write(&header, data);
            return Ok((status, header.write_response(status)));
        }
        let (mut first_error, mut results) = (None, Vec::new());
        for (header, data) in record::split_writes(data)? {
            let status = write(&header, data);
            first_error = first_error.or((status != Status::OK).then_some(status));
            results.extend(header.write_response(status));
        }
        let status = first_error.unwrap_or(Status::OK);
        Ok((
            status,
            [RecordHeader { len: results.len() as u32, ..header }.write_response(status), results]
                .concat(),
        ))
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
