//! The records PDSyncData (5.2.14) and IsochronousModeData (5.2.15).

use super::codec::Writer;
use super::schedule::{BadRecord, only_block};
use super::uuid::Uuid;

const SYNC_DATA: u16 = 0x0203;
const ISOCHRONOUS_MODE_DATA: u16 = 0x0204;
/// In counts of the cycle counter.
pub const MAX_DATA_CYCLE: u16 = 0x400;
/// SyncProperties of the working clock.
pub const SLAVE: u16 = 1;

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct SyncData {
    pub domain: Uuid,
    /// In nanoseconds. Zero leaves it open.
    pub window: u32,
    /// In counts of the cycle counter, as the next.
    pub interval: u32,
    pub send_clock: u16,
    pub timeout_factor: u16,
    pub takeover_factor: u16,
    pub properties: u16,
    pub domain_name: Vec<u8>,
}

impl SyncData {
    pub fn parse(record: &[u8]) -> Result<Self, BadRecord> {
        let mut body = only_block(record, SYNC_DATA, 2..=2)?.body;
        let (_padding, domain, _orange_period) = (body.u16()?, body.uuid()?, body.bytes(8)?);
        let (window, interval, send_clock) = (body.u32()?, body.u32()?, body.u16()?);
        let (timeout_factor, takeover_factor) = (body.u16()?, body.u16()?);
        let (_start_up_time, properties, _priorities) = (body.u16()?, body.u16()?, body.u16()?);
        let name_len = body.u8()?;
        let domain_name = body.bytes(name_len.into())?.to_vec();
        if body.rest().len() > 3 {
            return Err(BadRecord::Length);
        }
        Ok(Self {
            domain,
            window,
            interval,
            send_clock,
            timeout_factor,
            takeover_factor,
            properties,
            domain_name,
        })
    }

    pub fn to_record(&self) -> Vec<u8> {
        const NO_PRIORITY: [u8; 2] = [0, 0xFF];
        let mut record = Writer::default();
        record.versioned_block(SYNC_DATA, 2, |body| {
            body.align(4).uuid(self.domain).zeros(8).u32(self.window).u32(self.interval);
            body.u16(self.send_clock).u16(self.timeout_factor).u16(self.takeover_factor).zeros(2);
            body.u16(self.properties).bytes(&NO_PRIORITY);
            body.u8(self.domain_name.len() as u8).bytes(&self.domain_name).align(4)
        });
        record.finish()
    }
}

/// When one submodule meets its process. The times are nanoseconds.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct IsochronousMode {
    /// In counts of the cycle counter.
    pub data_cycle: u16,
    /// TI: how long before a cycle begins its inputs are taken.
    pub input_time: u32,
    /// TO: how long after that begin its outputs take effect.
    pub output_time: u32,
    /// By when the output frame has arrived.
    pub output_valid: u32,
}

impl IsochronousMode {
    pub fn parse(record: &[u8]) -> Result<Self, BadRecord> {
        let mut body = only_block(record, ISOCHRONOUS_MODE_DATA, 0..=0)?.body;
        let (_padding_and_subslot, _application_cycle_factor) = (body.bytes(6)?, body.u16()?);
        let (data_cycle, input_time, output_time) = (body.u16()?, body.u32()?, body.u32()?);
        let (_input_valid, output_valid) = (body.u32()?, body.u32()?);
        let mode = Self { data_cycle, input_time, output_time, output_valid };
        body.is_empty().then_some(mode).ok_or(BadRecord::Length)
    }

    pub fn to_record(self, slot: u16, subslot: u16) -> Vec<u8> {
        let (application_cycle_factor, input_valid) = (1, 0);
        let mut record = Writer::default();
        record.block(ISOCHRONOUS_MODE_DATA, |body| {
            body.align(4).u16(slot).u16(subslot).u16(application_cycle_factor).u16(self.data_cycle);
            body.u32(self.input_time).u32(self.output_time).u32(input_valid).u32(self.output_valid)
        });
        record.finish()
    }
}
