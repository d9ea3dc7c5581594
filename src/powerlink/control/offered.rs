//! The gateway's objects that stand for other networks: their parameters and their faults.

use super::foreign_faults::ForeignFaults;
use super::sdo::{Member, Objects, Served};
use crate::dictionary::{AbortCode, ObjectAddress};
use crate::role::ControlContext;
use crate::service::{Address, Offers, Operation, Request, Store};

#[derive(Default)]
pub struct Offered {
    pub offers: Offers,
    pub faults: ForeignFaults,
    /// Of a simulated station: the objects that the gateway's requests name. They outlast a reset.
    pub held: Store,
}

impl Offered {
    pub fn has(&self, object: ObjectAddress) -> bool {
        self.offers.get(object.index, object.sub_index).is_some()
    }
}

pub fn held_members(held: &Store, index: u16) -> impl Iterator<Item = Member> {
    (0..u8::MAX).filter_map(move |sub_index| {
        let object = ObjectAddress::new(index, sub_index);
        Some((object, held.data_type(Address::of(0, object))?.fixed_len()))
    })
}

impl Objects for Offered {
    /// The whole of a write that is too long for its type is refused for its length.
    fn may_write(&self, object: ObjectAddress) -> Result<(), AbortCode> {
        match self.offers.get(object.index, object.sub_index) {
            Some(offer) if !offer.writable => Err(AbortCode::READ_ONLY),
            None if !self.held.contains(Address::of(0, object)) => Err(AbortCode::NO_OBJECT),
            _ => Ok(()),
        }
    }

    fn members(&self, index: u16) -> Vec<Member> {
        let offers = self.offers.iter().filter(|(address, _)| address.index == index);
        let offers = offers.map(|(address, offer)| (address.object(), offer.data_type.fixed_len()));
        offers.chain(held_members(&self.held, index)).chain(self.faults.members(index)).collect()
    }

    fn serve(
        &mut self,
        object: ObjectAddress,
        operation: Operation,
        cx: &mut ControlContext<'_>,
    ) -> Served {
        let address = Address::of(0, object);
        match self.faults.serve(object, &operation) {
            Some(answer) => Served::Now(answer),
            None if self.held.contains(address) => {
                Served::Now(self.held.serve(address, operation).map_err(AbortCode::from))
            }
            None => Served::Relayed(cx.ask(Request { address, operation })),
        }
    }
}
