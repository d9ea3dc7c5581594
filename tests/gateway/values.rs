use cyclegate::Value::{self, Bool, Bytes, Float, Integer};
use cyclegate::unstable::sim::{Side, World};

use crate::configs::{self, route};
use crate::wire::{MS, cyclic_data, preq, sent_by};

#[test]
fn every_type_reaches_a_node_and_comes_back() {
    let cases: [(&str, Value); 12] = [
        ("bool", Bool(true)),
        ("u8", Integer(0xA1)),
        ("i8", Integer(-2)),
        ("u16", Integer(0xA1B2)),
        ("i16", Integer(-0x1234)),
        ("i24", Integer(-0x12_3456)),
        ("u32", Integer(0xA1B2_C3D4)),
        ("u56", Integer(0xA1_B2C3_D4E5_F607)),
        ("i64", Integer(i64::MIN.into())),
        ("f32", Float(-1.5)),
        ("f64", Float(1e300)),
        ("bytes[3]", Bytes(vec![1, 2, 3])),
    ];
    let types: Vec<&str> = cases.iter().map(|(name, _)| *name).collect();
    let mut world = World::new(&(configs::networks("") + &configs::node(1, &types)));
    world.run_until_ready();
    for (n, (_, value)) in cases.iter().enumerate() {
        world.peers.write(&format!("plc.out1_{n}"), value.clone());
    }
    world.run_for(10 * MS);
    for (n, (name, value)) in cases.iter().enumerate() {
        for signal in [format!("io.node1.outputs{n}"), format!("plc.in1_{n}")] {
            assert_eq!(
                (&world.peers.value(&signal), world.peers.is_good(&signal)),
                (value, true),
                "{name}"
            );
        }
    }
}

#[test]
fn a_word_is_big_endian_for_profinet_and_little_endian_for_powerlink() {
    let mut world = World::new(&(configs::networks("") + &configs::node(1, &["u32"])));
    world.run_until_ready();
    world.peers.write("plc.out1_0", Integer(0x1122_3344));
    world.run_for(10 * MS);
    let request =
        sent_by(&world, "io", Side::Gateway).rfind(|frame| preq(frame).is_some()).unwrap();
    assert_eq!(request.bytes[24..28], [0x44, 0x33, 0x22, 0x11]);
    let inputs = sent_by(&world, "plc", Side::Gateway).rev().find_map(cyclic_data).unwrap();
    assert!(inputs.windows(5).any(|field| field == [0x11, 0x22, 0x33, 0x44, 0x80]), "{inputs:x?}");
}

#[test]
fn one_source_feeds_a_scaled_copy_a_narrowed_copy_and_single_bits() {
    let source = "io.node1.inputs0";
    let toml = configs::networks("")
        + &configs::node(1, &["i16"])
        + &route(source, "plc.celsius", "type = \"f32\"\nscale = 0.5\noffset = -40")
        + &route(source, "plc.small", "type = \"u8\"\nnarrow = true")
        + &route("io.node1.inputs0[9]", "plc.set", "")
        + &route("io.node1.inputs0[1]", "plc.unset", "")
        + &route("plc.out1_0[9]", "plc.mirrored", "");
    let mut world = World::new(&toml);
    world.run_until_ready();
    world.peers.write("plc.out1_0", Integer(0x0201));
    world.run_for(10 * MS);
    let seen = ["celsius", "small", "set", "unset", "mirrored"]
        .map(|name| world.peers.value(&format!("plc.{name}")));
    assert_eq!(seen, [Float(216.5), Integer(255), Bool(true), Bool(false), Bool(true)]);
}

#[test]
fn full_frames_cross_both_ways_and_are_never_torn() {
    let mut world = World::new(&configs::full_frames(""));
    world.run_until_ready();
    expect_whole_frames(&mut world);
}

/// For [`configs::full_frames`].
pub fn expect_whole_frames(world: &mut World) {
    for round in 1..=20 {
        (0..182).for_each(|n| world.peers.write(&format!("plc.out1_{n}"), Integer(round)));
        world.run_until(MS / 2 + MS * (round as u32 % 3), |world| {
            let first = world.peers.value("plc.in1_0");
            assert!((1..182).all(|n| world.peers.value(&format!("plc.in1_{n}")) == first));
            false
        });
    }
    world.run_for(10 * MS);
    assert_eq!(world.peers.value("plc.in1_181"), Integer(20));
    for side in [Side::Gateway, Side::Peers] {
        assert_eq!(sent_by(world, "plc", side).rev().find_map(cyclic_data).unwrap().len(), 1440);
    }
}

#[test]
fn no_value_takes_longer_than_the_worst_transit_that_check_gives() {
    let mut world = World::new(configs::EXAMPLE);
    let worst =
        cyclegate::unstable::config::Summary::of(&world.gateway.config).routes[1].worst_transit;
    assert_eq!(worst, 11 * MS);
    world.run_until_ready();
    for value in 1..=100 {
        world.run_for(MS * value / 7);
        world.peers.write("plc.coils", Integer(value.into()));
        let arrived =
            |world: &World| world.peers.value("io.valves.6200/1") == Integer(value.into());
        assert!(
            world.run_until(worst + 2 * cyclegate::unstable::sim::LINK_DELAY, arrived).is_some()
        );
    }
}
