//! Gives each signal its slot and offset, in the order of the routes.
//!
//! A signal's place depends only on the signals before it. So appending a route moves nothing, and
//! neither does pinning a signal where it already is.

use std::collections::BTreeMap;

use super::state::STATUS_BLOCK;
use crate::role::FarEnd;
use crate::settings::Refusal;
use crate::signal::{BlockId, ByteOrder, DataType, Direction, Field, Origin, Signal};

pub const MAX_SLOT: u16 = 0x7FFF;
pub const CONTROLLER: &str = "controller";
/// For the access point itself and its interface. Each port has one more.
const ACCESS_POINT_STATUSES: usize = 2;

/// What the user fixed of a signal.
#[derive(Clone, Copy, Debug, Default)]
pub struct Pin {
    pub slot: Option<u16>,
    pub offset: Option<usize>,
    pub bit: Option<usize>,
    pub data_type: Option<DataType>,
}

/// One module with one submodule: signals of one direction that fail together.
#[derive(Clone, Debug)]
pub struct Module {
    pub slot: u16,
    pub direction: Direction,
    pub block: BlockId,
    pub far_end: FarEnd,
    /// By their first bit.
    signals: BTreeMap<usize, Signal>,
}

impl Module {
    pub fn signals(&self) -> impl Iterator<Item = &Signal> {
        self.signals.values()
    }

    /// In octets.
    pub fn len(&self) -> usize {
        self.end_below(usize::MAX).div_ceil(8)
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

    fn check_neighbour(
        &self,
        name: &str,
        direction: Direction,
        far_end: &FarEnd,
    ) -> Result<(), Refusal> {
        let slot = self.slot;
        let cause = if self.direction != direction {
            let (holds, is) = (plc_word(self.direction), plc_word(direction));
            format!("slot {slot} holds {holds}s of the PLC, but `{name}` is an {is}")
        } else if self.far_end != *far_end {
            let (holds, is) = (far_end_words(&self.far_end), far_end_words(far_end));
            format!(
                "slot {slot} holds signals of {holds}, but `{name}` belongs to {is}, which fails apart from it"
            )
        } else {
            return Ok(());
        };
        Err(Refusal::new(cause, format!("pin `{name}` to a slot of its own")))
    }
}

#[derive(Clone, Debug, Default)]
pub struct Layout {
    modules: BTreeMap<u16, Module>,
    /// The highest slots with inputs and with outputs.
    last_input: Option<u16>,
    last_output: Option<u16>,
}

impl Layout {
    /// In the order of their slots.
    pub fn modules(&self) -> impl Iterator<Item = &Module> {
        self.modules.values()
    }

    /// The octets of process data in one direction.
    pub fn data_len(&self, direction: Direction) -> usize {
        self.modules().filter(|module| module.direction == direction).map(Module::len).sum()
    }

    /// The IOPS and IOCS in a frame of either direction: one for every submodule.
    pub fn status_len(&self, ports: usize) -> usize {
        self.modules.len() + ACCESS_POINT_STATUSES + ports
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
        let block = BlockId(STATUS_BLOCK.0 + 1 + self.modules.len() as u16);
        let module = self.modules.entry(slot).or_insert_with(|| Module {
            slot,
            direction,
            block,
            far_end: far_end.clone(),
            signals: BTreeMap::new(),
        });
        module.check_neighbour(name, direction, far_end)?;

        let field = Field {
            bit_offset: module.first_bit(pin, data_type),
            data_type,
            order: ByteOrder::Big,
        };
        let address = address(slot, &field);
        let before = module.last_below(field.bits().end);
        if let Some(other) = before.filter(|other| other.field.bits().end > field.bit_offset) {
            let cause = format!(
                "`{name}` ({data_type} at {address}) overlaps `{}` ({} at {})",
                other.name, other.field.data_type, other.address
            );
            let fix = format!(
                "pin one of them elsewhere; slot {slot} is free from offset {}",
                module.len()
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
        let above_all = self.last_input.max(self.last_output).unwrap_or(0) + 1;
        let slot = last.filter(|slot| self.modules[slot].far_end == *far_end).unwrap_or(above_all);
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

fn address(slot: u16, field: &Field) -> String {
    let (offset, bit) = (field.bit_offset / 8, field.bit_offset % 8);
    match field.data_type {
        DataType::Bool => format!("slot {slot}, offset {offset}, bit {bit}"),
        _ => format!("slot {slot}, offset {offset}"),
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    type Wish = (Direction, DataType, u8);

    fn place(
        layout: &mut Layout,
        name: &str,
        (direction, data_type, node): Wish,
        pin: Pin,
    ) -> Result<Signal, Refusal> {
        let far_end = FarEnd { network: "io".into(), origin: Origin::Peer(format!("node{node}")) };
        layout.place(name, direction, data_type, &far_end, &pin)
    }

    fn lay_out(wishes: &[Wish], pin: impl Fn(usize) -> Pin) -> (Layout, Vec<Signal>) {
        let mut layout = Layout::default();
        let each = |(index, wish): (usize, &Wish)| {
            place(&mut layout, &format!("s{index}"), *wish, pin(index)).unwrap()
        };
        let signals = wishes.iter().enumerate().map(each).collect();
        (layout, signals)
    }

    /// The signal's first bit in the PLC's image of its direction.
    fn flat_address(layout: &Layout, signal: &Signal) -> usize {
        let same_way = layout.modules().filter(|module| module.direction == signal.direction);
        let before: usize =
            same_way.take_while(|module| module.block != signal.block).map(Module::len).sum();
        before * 8 + signal.field.bit_offset
    }

    fn wishes() -> impl Strategy<Value = Vec<Wish>> {
        let direction = prop::sample::select(&[Direction::Incoming, Direction::Outgoing][..]);
        let types =
            &[DataType::Bool, DataType::Bool, DataType::U8, DataType::Signed(3), DataType::F64];
        prop::collection::vec((direction, prop::sample::select(&types[..]), 0..2u8), 2..40)
    }

    proptest! {
        #[test]
        fn appending_moves_no_signal_in_the_plcs_image(wishes in wishes()) {
            let (short, signals) = lay_out(&wishes[..wishes.len() / 2], |_| Pin::default());
            let (long, more) = lay_out(&wishes, |_| Pin::default());
            for (before, after) in signals.iter().zip(&more) {
                prop_assert_eq!(before, after);
                prop_assert_eq!(flat_address(&short, before), flat_address(&long, after));
            }
        }

        #[test]
        fn pinning_any_keys_in_place_moves_nothing(wishes in wishes(), keys: [u8; 40]) {
            let (layout, signals) = lay_out(&wishes, |_| Pin::default());
            let (_, pinned) = lay_out(&wishes, |index| {
                let (signal, has) = (&signals[index], |key: u8| keys[index] & key != 0);
                let module = layout.modules().find(|module| module.block == signal.block).unwrap();
                Pin {
                    slot: has(1).then_some(module.slot),
                    offset: has(2).then_some(signal.field.bit_offset / 8),
                    bit: has(4).then_some(signal.field.bit_offset % 8),
                    data_type: None,
                }
            });
            prop_assert_eq!(signals, pinned);
        }
    }

    #[test]
    fn bits_pack_and_another_far_end_opens_a_module() {
        let (input, output) = (Direction::Outgoing, Direction::Incoming);
        let (bit, word) = (DataType::Bool, DataType::Unsigned(2));
        let wishes = [
            (input, bit, 1),
            (output, word, 1),
            (input, bit, 1),
            (input, word, 1),
            (input, bit, 2),
            (input, word, 1),
        ];
        let (layout, signals) = lay_out(&wishes, |_| Pin::default());
        let addresses: Vec<&str> = signals.iter().map(|signal| signal.address.as_str()).collect();
        let expected = [
            "slot 1, offset 0, bit 0",
            "slot 2, offset 0",
            "slot 1, offset 0, bit 1",
            "slot 1, offset 1",
            "slot 3, offset 0, bit 0",
            "slot 4, offset 0",
        ];
        assert_eq!(addresses, expected);
        assert_eq!(
            (layout.data_len(input), layout.data_len(output), layout.status_len(1)),
            (6, 2, 7)
        );
    }

    #[test]
    fn the_ident_number_is_stable_and_tells_swapped_signals_apart() {
        let ident = |names: [&str; 2]| {
            let mut layout = Layout::default();
            for name in names {
                place(&mut layout, name, (Direction::Outgoing, DataType::U8, 1), Pin::default())
                    .unwrap();
            }
            layout.modules().next().unwrap().ident()
        };
        assert_eq!(ident(["a", "b"]), 0x6123_FBF4);
        assert_ne!(ident(["b", "a"]), ident(["a", "b"]));
    }
}
