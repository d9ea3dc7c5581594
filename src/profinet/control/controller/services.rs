//! The records that a simulated station holds (5.6.4.6, 5.6.4.10).

use crate::profinet::wire::codec::Reader;
use crate::profinet::wire::record::{self, RecordHeader};
use crate::profinet::wire::record_outcome::reply;
use crate::profinet::wire::rpc::Arguments;
use crate::profinet::wire::status::{CallError, Service, Status};
use crate::profinet::wire::uuid::Uuid;
use crate::service::{Operation, Outcome};

/// Gives the status and the blocks of the reply to a Read or a Write. `open` is the relation.
pub fn serve_record(
    service: Service,
    arguments: Arguments<'_>,
    open: Uuid,
    serve: impl FnOnce(&RecordHeader, Operation) -> Outcome,
) -> Result<(Status, Vec<u8>), Status> {
    let blocks = &mut Reader::new(arguments.blocks);
    let (header, operation) = match service {
        Service::Read => (RecordHeader::parse(blocks, service)?, Operation::Read),
        _ => record::take_write(blocks).map(|(it, data)| (it, Operation::Write(data.to_vec())))?,
    };
    if header.ar != open {
        return Err(Status::call(service, CallError::UnknownRelation));
    }
    Ok(reply(service, &header, arguments.room(), serve(&header, operation)))
}
