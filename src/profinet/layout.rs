//! Gives each signal its slot and offset, in the order of the routes.
//!
//! A signal's place depends only on the signals before it. So appending a route moves nothing, and
//! neither does pinning a signal where it already is.

pub mod declared;

use std::collections::BTreeMap;

use declared::Declarations;
pub use declared::MAX_SUBSLOT;

use super::catalog::{ACCESS_POINT_SLOT, MAIN};
use super::state::STATUS_BLOCK;
use crate::role::FarEnd;
use crate::settings::Refusal;
use crate::signal::{BlockId, ByteOrder, DataType, Direction, Field, Origin, Signal};

pub const MAX_SLOT: u16 = 0x7FFF;
pub const CONTROLLER: &str = "controller";

/// What the user fixed of a signal.
#[derive(Clone, Copy, Debug, Default)]
pub struct Pin {
    pub slot: Option<u16>,
    pub subslot: Option<u16>,
    pub offset: Option<usize>,
    pub bit: Option<usize>,
    pub data_type: Option<DataType>,
}

/// One submodule's signals of one direction, which fail together. Unless the user has declared it,
/// that is the whole module.
#[derive(Clone, Debug)]
pub struct Module {
    pub slot: u16,
    pub subslot: u16,
    pub direction: Direction,
    pub block: BlockId,
    pub room: Room,
    /// By their first bit.
    signals: BTreeMap<usize, Signal>,
}

#[derive(Clone, Debug)]
pub enum Room {
    /// It grows with the signals that have this other end.
    For(FarEnd),
    /// In octets.
    Declared(usize),
}

impl Module {
    pub fn signals(&self) -> impl Iterator<Item = &Signal> {
        self.signals.values()
    }

    /// In octets.
    pub fn len(&self) -> usize {
        match self.room {
            Room::For(_) => self.end_below(usize::MAX).div_ceil(8),
            Room::Declared(len) => len,
        }
    }

    /// Follows from every signal's name, type and place, so that a PLC with an outdated GSDML is
    /// told of a wrong module. It must not change from release to release: FNV-1a over that text.
    pub fn ident(&self) -> u32 {
        let direction = if self.direction == Direction::Outgoing { 'I' } else { 'Q' };
        let lines = self.signals().map(|Signal { name, field, .. }| {
            format!("{direction} {} {} {name}\n", field.bit_offset, field.data_type)
        });
        // Never zero, never the access point's, and positive for tools that read it as signed.
        stable_hash(lines.flat_map(String::into_bytes)) & 0x3FFF_FFFF | 0x4000_0000
    }

    fn last_below(&self, bit: usize) -> Option<&Signal> {
        self.signals.range(..bit).next_back().map(|(_, signal)| signal)
    }

    /// The end of the last signal that starts below `bit`.
    fn end_below(&self, bit: usize) -> usize {
        self.last_below(bit).map_or(0, |signal| signal.field.bits().end)
    }

    fn first_bit(&self, pin: &Pin, data_type: DataType) -> usize {
        let end = self.end_below(usize::MAX);
        match (data_type, pin.offset, pin.bit) {
            (_, Some(offset), Some(bit)) => offset * 8 + bit,
            (DataType::Bool, Some(offset), None) => {
                self.end_below(offset * 8 + 8).clamp(offset * 8, offset * 8 + 7)
            }
            (_, Some(offset), None) => offset * 8,
            (DataType::Bool, None, Some(bit)) => end.saturating_sub(bit).next_multiple_of(8) + bit,
            (DataType::Bool, None, None) => end,
            (_, None, _) => end.next_multiple_of(8),
        }
    }

    fn check_neighbour(&self, name: &str, far_end: &FarEnd) -> Result<(), Refusal> {
        let Room::For(own) = &self.room else { return Ok(()) };
        if own == far_end {
            return Ok(());
        }
        let (slot, holds, is) = (self.slot, far_end_words(own), far_end_words(far_end));
        let cause = format!(
            "slot {slot} holds signals of {holds}, but `{name}` belongs to {is}, which fails apart from it"
        );
        Err(Refusal::new(cause, format!("pin `{name}` to a slot of its own")))
    }
}

/// A slot, a subslot, and whether the signals are outputs of the PLC.
type Key = (u16, u16, bool);

fn key(slot: u16, subslot: u16, direction: Direction) -> Key {
    (slot, subslot, direction == Direction::Incoming)
}

#[derive(Clone, Debug, Default)]
pub struct Layout {
    modules: BTreeMap<Key, Module>,
    declared: Declarations,
    /// Of the slots that are not declared, the highest with inputs and with outputs.
    last_input: Option<u16>,
    last_output: Option<u16>,
}

impl Layout {
    pub fn with(declared: Declarations) -> Self {
        let mut layout = Self::default();
        for (&(slot, subslot), it) in &declared {
            let lens = [(Direction::Outgoing, it.inputs), (Direction::Incoming, it.outputs)];
            for (direction, len) in lens.into_iter().filter(|(_, len)| *len > 0) {
                layout.open(slot, subslot, direction, Room::Declared(len));
            }
        }
        Self { declared, ..layout }
    }

    pub fn declared(&self) -> &Declarations {
        &self.declared
    }

    pub fn module(&self, slot: u16, subslot: u16, direction: Direction) -> Option<&Module> {
        self.modules.get(&key(slot, subslot, direction))
    }

    fn open(&mut self, slot: u16, subslot: u16, direction: Direction, room: Room) -> &mut Module {
        let block = BlockId(STATUS_BLOCK.0 + 1 + self.modules.len() as u16);
        let new = Module { slot, subslot, direction, block, room, signals: BTreeMap::new() };
        self.modules.entry(key(slot, subslot, direction)).or_insert(new)
    }

    /// Whether a signal may go to this place, whatever is there already.
    fn check_place(
        &self,
        name: &str,
        (slot, subslot): (u16, u16),
        direction: Direction,
    ) -> Result<(), Refusal> {
        let is = plc_word(direction);
        let is_declared = self.declared.range((slot, 0)..=(slot, u16::MAX)).next().is_some();
        if self.module(slot, subslot, direction).is_some() {
            Ok(())
        } else if is_declared || slot == ACCESS_POINT_SLOT || subslot != MAIN.0 {
            let cause = format!("`{name}` is an {is}, but slot {slot}, subslot {subslot} has none");
            Err(Refusal::new(cause, format!("pin it elsewhere, or declare {is}s in `submodules`")))
        } else if self.module(slot, subslot, direction.opposite()).is_some() {
            let holds = plc_word(direction.opposite());
            let cause = format!("slot {slot} holds {holds}s of the PLC, but `{name}` is an {is}");
            Err(Refusal::new(cause, format!("pin `{name}` to a slot of its own")))
        } else {
            Ok(())
        }
    }

    /// In the order of their slots.
    pub fn modules(&self) -> impl Iterator<Item = &Module> {
        self.modules.values()
    }

    /// The octets of process data in one direction.
    pub fn data_len(&self, direction: Direction) -> usize {
        self.modules().filter(|module| module.direction == direction).map(Module::len).sum()
    }

    pub fn place(
        &mut self,
        name: &str,
        direction: Direction,
        data_type: DataType,
        far_end: &FarEnd,
        pin: &Pin,
    ) -> Result<Signal, Refusal> {
        if data_type != DataType::Bool && pin.bit.is_some_and(|bit| bit != 0) {
            let cause = format!("`{name}` is pinned to a bit, but its type is {data_type}");
            return Err(Refusal::new(cause, "remove its `bit`, or route a bool to it"));
        }
        let slot = pin.slot.map_or_else(|| self.next_slot(direction, far_end), Ok)?;
        let subslot = pin.subslot.unwrap_or(MAIN.0);
        self.check_place(name, (slot, subslot), direction)?;
        let module = self.open(slot, subslot, direction, Room::For(far_end.clone()));
        module.check_neighbour(name, far_end)?;

        let field = Field {
            bit_offset: module.first_bit(pin, data_type),
            data_type,
            order: ByteOrder::Big,
        };
        let address = address(slot, subslot, &field);
        if let Room::Declared(len) = module.room
            && field.octets().end > len
        {
            let cause = format!(
                "`{name}` ({data_type} at {address}) ends beyond the declared {len} octets"
            );
            return Err(Refusal::new(cause, "pin it to a lower offset, or to another submodule"));
        }
        let before = module.last_below(field.bits().end);
        if let Some(other) = before.filter(|other| other.field.bits().end > field.bit_offset) {
            let cause = format!(
                "`{name}` ({data_type} at {address}) overlaps `{}` ({} at {})",
                other.name, other.field.data_type, other.address
            );
            let fix = format!(
                "pin one of them elsewhere; slot {slot} is free from offset {}",
                module.end_below(usize::MAX).div_ceil(8)
            );
            return Err(Refusal::new(cause, fix));
        }
        let origin = Origin::Peer(CONTROLLER.to_owned());
        let signal = Signal {
            name: name.to_owned(),
            address,
            direction,
            block: module.block,
            field,
            origin,
        };
        module.signals.insert(field.bit_offset, signal.clone());
        if matches!(module.room, Room::Declared(_)) {
            return Ok(signal);
        }
        let last = if direction == Direction::Outgoing {
            &mut self.last_input
        } else {
            &mut self.last_output
        };
        *last = (*last).max(Some(slot));
        Ok(signal)
    }

    /// Only the last module of a direction may grow: a PLC gives addresses in the order of slots.
    fn next_slot(&self, direction: Direction, far_end: &FarEnd) -> Result<u16, Refusal> {
        let last =
            if direction == Direction::Outgoing { self.last_input } else { self.last_output };
        let last_declared = self.declared.keys().next_back().map(|(slot, _)| *slot);
        let above_all = self.last_input.max(self.last_output).max(last_declared).unwrap_or(0) + 1;
        let may_join = |slot: &u16| {
            let module = &self.modules[&key(*slot, MAIN.0, direction)];
            matches!(&module.room, Room::For(own) if own == far_end)
        };
        let slot = last.filter(may_join).unwrap_or(above_all);
        if slot > MAX_SLOT {
            let cause = format!("this signal needs a new module, but slot {MAX_SLOT} is the last");
            return Err(Refusal::new(cause, "pin the earlier signals to lower slots"));
        }
        Ok(slot)
    }
}

pub fn stable_hash(octets: impl IntoIterator<Item = u8>) -> u32 {
    octets
        .into_iter()
        .fold(0x811C_9DC5, |hash, octet| (hash ^ u32::from(octet)).wrapping_mul(0x0100_0193))
}

/// What leaves the gateway is an input to the PLC.
pub fn plc_word(direction: Direction) -> &'static str {
    if direction == Direction::Outgoing { "input" } else { "output" }
}

pub fn far_end_words(far_end: &FarEnd) -> String {
    match &far_end.origin {
        Origin::Peer(peer) => format!("{}.{peer}", far_end.network),
        Origin::Status => format!("the status of {}", far_end.network),
    }
}

fn address(slot: u16, subslot: u16, field: &Field) -> String {
    let subslot = if subslot == MAIN.0 { String::new() } else { format!(", subslot {subslot}") };
    let (offset, bit) = (field.bit_offset / 8, field.bit_offset % 8);
    match field.data_type {
        DataType::Bool => format!("slot {slot}{subslot}, offset {offset}, bit {bit}"),
        _ => format!("slot {slot}{subslot}, offset {offset}"),
    }
}

#[cfg(test)]
mod tests;
