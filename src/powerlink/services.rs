//! What the configuration's requests ask of a network, in either role.

use std::collections::BTreeSet;

use super::objects::{NMT_COMMAND, WHOLE_OBJECT};
use crate::dictionary::ObjectAddress;
use crate::service::{Address, Endpoint, Offers, ParameterType, Store};
use crate::settings::Refusal;
use crate::signal::{ByteOrder, DataType, Origin};

#[derive(Clone, Default)]
pub struct Services {
    pub offers: Offers,
    /// The addresses that stand for all the sub-indices of an object.
    pub whole_objects: BTreeSet<Address>,
    /// What the requests name, for simulated peers to hold.
    reached: Vec<(Address, ParameterType)>,
    /// Of a simulated managing node: what it holds.
    pub held: Store,
}

impl Services {
    /// Finds what `member` names in a peer: its `command`, all of an index, or else `by_index`.
    pub fn reach(
        &mut self,
        (peer, id, name): (usize, u8, &str),
        member: &str,
        (kind, writable): (ParameterType, bool),
        by_index: impl FnOnce() -> Result<ObjectAddress, Refusal>,
    ) -> Result<Endpoint, Refusal> {
        let first = member.strip_suffix("/*").map(|index| format!("{index}/1"));
        let (object, words) = match first.and_then(|it| it.parse::<ObjectAddress>().ok()) {
            Some(first) => {
                let object = ObjectAddress::new(first.index, WHOLE_OBJECT);
                self.whole_objects.insert(Address::of(peer, object));
                self.reached.push((Address::of(peer, first), kind));
                (object, format!("all of object {:04X}", object.index))
            }
            None => match by_index() {
                Ok(object) => {
                    self.reached.push((Address::of(peer, object), kind));
                    (object, format!("object {object}"))
                }
                Err(refusal) if member != "command" => return Err(refusal),
                Err(_) if writable && kind == ParameterType::Fixed(DataType::U8) => {
                    (NMT_COMMAND, "NMT command".to_owned())
                }
                Err(_) => {
                    let fix = "write `type = \"u8\"` and `writable = true`";
                    return Err(Refusal::new("a `command` is one octet that is written", fix));
                }
            },
        };
        Ok(Endpoint {
            address: Address::of(peer, object),
            words: format!("node {id}, {words}"),
            order: ByteOrder::Little,
            origin: Some(Origin::Peer(name.to_owned())),
        })
    }

    /// What one simulated peer holds, at the addresses of peer 0.
    pub fn held_by(&self, peer: usize) -> Store {
        let mut held = Store::default();
        for (address, kind) in self.reached.iter().filter(|(address, _)| address.peer == peer) {
            held.define(Address { peer: 0, ..*address }, *kind, ByteOrder::Little);
        }
        held
    }
}
