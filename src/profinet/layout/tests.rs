//! The rules of the layout, on random routes.

use proptest::prelude::*;

use super::*;
use crate::profinet::catalog::Catalog;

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
    let types = &[DataType::Bool, DataType::Bool, DataType::U8, DataType::Signed(3), DataType::F64];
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
                ..Pin::default()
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
        (layout.data_len(input), layout.data_len(output), Catalog::of(&layout, 1).status_len()),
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
