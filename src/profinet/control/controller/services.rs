//! The controller's own records (5.6.4.6, 5.6.4.10), and the diagnoses that it has been told of.

use std::collections::BTreeMap;

use crate::profinet::parameters;
use crate::profinet::wire::alarm::Alarm;
use crate::profinet::wire::codec::Reader;
use crate::profinet::wire::diagnosis::{ChannelDiagnosis, Specifier, WHOLE_SUBMODULE};
use crate::profinet::wire::record::{self, RecordHeader};
use crate::profinet::wire::record_outcome::reply;
use crate::profinet::wire::rpc::Arguments;
use crate::profinet::wire::status::{CallError, Service, Status};
use crate::profinet::wire::uuid::Uuid;
use crate::role::ControlContext;
use crate::service::{Cause, Fault, Operation, Store};

/// More than a device's slots and records can have at once.
const MAX_DIAGNOSES: usize = 65_536;

/// Gives the status and the blocks of the reply. `open` is the relation.
pub fn serve_record(
    records: &mut Store,
    service: Service,
    arguments: Arguments<'_>,
    open: Uuid,
) -> Result<(Status, Vec<u8>), Status> {
    let blocks = &mut Reader::new(arguments.blocks);
    let (header, operation) = match service {
        Service::Read => (RecordHeader::parse(blocks, service)?, Operation::Read),
        _ => record::take_write(blocks).map(|(it, data)| (it, Operation::Write(data.to_vec())))?,
    };
    if header.ar != open {
        return Err(Status::call(service, CallError::UnknownRelation));
    }
    let address = parameters::address_in(&header).ok_or(Cause::NoObject.into());
    let outcome = address.and_then(|address| records.serve(address, operation));
    Ok(reply(service, &header, arguments.room(), outcome))
}

/// By slot, channel and error type. They are raised under the name of their place.
#[derive(Default)]
pub struct KnownDiagnoses(BTreeMap<(u16, u16, u16), Fault>);

impl KnownDiagnoses {
    pub fn note(&mut self, alarm: Alarm, entry: ChannelDiagnosis, cx: &mut ControlContext<'_>) {
        let key = (alarm.slot, entry.channel, entry.error_type);
        if let Some(earlier) = self.0.remove(&key) {
            cx.clear(&place(key), earlier);
        }
        if entry.specifier == Specifier::Appears && self.0.len() < MAX_DIAGNOSES {
            self.0.insert(key, entry.fault());
            cx.raise(&place(key), entry.fault());
        }
    }

    pub fn forget(&mut self, cx: &mut ControlContext<'_>) {
        std::mem::take(&mut self.0).into_iter().for_each(|(key, it)| cx.clear(&place(key), it));
    }
}

fn place((slot, channel, _): (u16, u16, u16)) -> String {
    match channel {
        WHOLE_SUBMODULE => format!("slot {slot}"),
        _ => format!("slot {slot}, channel {channel}"),
    }
}
