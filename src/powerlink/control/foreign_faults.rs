//! The faults of other networks, as the gateway's error register and error list show them.

use zerocopy::IntoBytes;

use super::sdo::Member;
use crate::dictionary::{AbortCode, ObjectAddress};
use crate::powerlink::wire::ErrorEntry;
use crate::service::{Diagnosis, Notice, Operation};

const ERROR_REGISTER: u16 = 0x1001;
const ERROR_LIST: u16 = 0x1003;
const MOST_LISTED: usize = 254;

/// With the position of its network, the oldest first.
#[derive(Default)]
pub struct ForeignFaults(Vec<(usize, Diagnosis)>);

impl ForeignFaults {
    pub fn note(&mut self, notice: Notice<'_>) {
        let entry = (notice.network, notice.diagnosis.clone());
        self.0.retain(|known| *known != entry);
        self.0.extend(notice.present.then_some(entry));
    }

    pub fn codes(&self) -> Vec<u16> {
        self.0.iter().map(|(_, diagnosis)| diagnosis.fault.code()).collect()
    }

    pub fn members(&self, index: u16) -> impl Iterator<Item = Member> {
        let count = match index {
            ERROR_REGISTER => 1,
            ERROR_LIST => 1 + self.0.len().min(MOST_LISTED),
            _ => 0,
        };
        (0..count).map(move |sub_index| (ObjectAddress::new(index, sub_index as u8), None))
    }

    /// `None` for any other object.
    pub fn serve(
        &self,
        object: ObjectAddress,
        operation: &Operation,
    ) -> Option<Result<Vec<u8>, AbortCode>> {
        let faults = || self.0.iter().map(|(network, diagnosis)| (*network, diagnosis.fault));
        let value = match (object.index, usize::from(object.sub_index)) {
            (ERROR_REGISTER, 0) => {
                Some(vec![faults().fold(0, |bits, (_, fault)| bits | fault.register_bits())])
            }
            (ERROR_REGISTER, _) => None,
            (ERROR_LIST, 0) => Some(vec![self.0.len().min(MOST_LISTED) as u8]),
            (ERROR_LIST, nth) => faults().rev().nth(nth - 1).map(|(network, fault)| {
                let detail = (network as u64 + 1).into();
                ErrorEntry { detail, ..ErrorEntry::active(fault.code()) }.as_bytes().to_vec()
            }),
            _ => return None,
        };
        Some(match operation {
            Operation::Read => value.ok_or(AbortCode::NO_SUB_INDEX),
            Operation::Write(_) => Err(AbortCode::READ_ONLY),
        })
    }
}
