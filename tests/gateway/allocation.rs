//! The data plane neither allocates nor frees, from its first turn on and through every fault.

use std::cell::Cell;

use cyclegate::Value::Integer;
use cyclegate::unstable::role::Disturbance;
use cyclegate::unstable::sim::{Side, World};

use crate::configs;
use crate::wire::MS;

#[global_allocator]
static ALLOCATOR: assert_no_alloc::AllocDisabler = assert_no_alloc::AllocDisabler;

thread_local!(static TURNS: Cell<u64> = const { Cell::new(0) });

/// The allocator aborts the test program when `turn` uses it.
fn forbidding_allocation(turn: &mut dyn FnMut()) {
    TURNS.set(TURNS.get() + 1);
    assert_no_alloc::assert_no_alloc(turn);
}

#[test]
fn the_data_plane_never_allocates() {
    let scaled = configs::route("io.node2.inputs0", "plc.scaled", "type = \"f32\"\nscale = 0.1");
    let nodes = configs::node(1, &["u32"; 100]) + &configs::node(2, &["i16", "bool", "bytes[9]"]);
    let mut world = World::new(&(configs::networks("") + &nodes + &scaled));
    world.gateway.around_data_plane = forbidding_allocation;
    world.peers.around_data_plane = forbidding_allocation;
    world.run_until_ready();

    let (off, on) = (Disturbance::PowerOff { peer: 0 }, Disturbance::PowerOn { peer: 0 });
    let faults = [
        ("io", off, on),
        ("plc", off, on),
        ("plc", Disturbance::StopProgram, Disturbance::RunProgram),
    ];
    for (round, (network, fault, repair)) in (1..).zip(faults) {
        for frame in
            world.take_capture(network).iter().filter(|frame| frame.from == Side::Peers).take(100)
        {
            world.inject(network, Side::Peers, &frame.bytes[..frame.bytes.len() / 3]);
        }
        world.peers.disturb(network, fault);
        world.run_for(500 * MS);
        world.peers.disturb(network, repair);
        world.stall(Side::Gateway, 20 * MS);
        world.run_until_ready();
        world.peers.write("plc.out1_99", Integer(round));
        assert!(
            world
                .run_until(5000 * MS, |world| world.peers.value("plc.in1_99") == Integer(round))
                .is_some()
        );
    }
    world.gateway.seal();
    world.gateway.shut_down();
    world.run_for(100 * MS);
    assert!(TURNS.get() > 10_000);
}
