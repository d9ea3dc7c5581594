//! Networks on different poll loops.

use std::time::Duration;

use cyclegate::Value::Integer;
use cyclegate::unstable::gateway::{Placement, seats};
use cyclegate::unstable::ops::Force;
use cyclegate::unstable::role::Disturbance;
use cyclegate::unstable::sim::{Oscillator, Side, World};

use crate::configs::{self, EXAMPLE, route};
use crate::wire::{MS, cyclic_data, sent_by};

const THREE_NETWORKS: &str = include_str!("../../examples/three-networks.toml");
const COILS: &str = "io.valves.6200/1";

fn on_cores(toml: &str, cores: &str) -> String {
    format!("{toml}\n[gateway]\ncores = [{cores}]\n")
}

fn running(toml: &str) -> World {
    let mut world = World::new(toml);
    world.gateway.around_data_plane = |turn| assert_no_alloc::assert_no_alloc(turn);
    world.run_until_ready();
    world
}

/// Every frame that the gateway sends while values change, peers fail and routes are swapped.
fn eventful_life(toml: &str) -> Vec<(u64, Vec<u8>)> {
    let mut world = running(toml);
    let mut value = 0;
    let mut go_on = |world: &mut World, milliseconds: u32| {
        value += 17;
        world.peers.write("plc.coils", Integer(value % 256));
        world.peers.write("plc.target_velocity", Integer(value * 1000));
        world.run_for(milliseconds * MS);
    };
    let (off, on) = (Disturbance::PowerOff { peer: 0 }, Disturbance::PowerOn { peer: 0 });
    let (stop, run) = (Disturbance::StopProgram, Disturbance::RunProgram);
    for (network, fault, repair) in [("plc", stop, run), ("io", off, on), ("line", off, on)] {
        go_on(&mut world, 50);
        world.peers.disturb(network, fault);
        go_on(&mut world, 300);
        world.gateway.reload(World::config(toml), &[]);
        go_on(&mut world, 30);
        world.peers.disturb(network, repair);
        world.run_until_ready();
    }
    for signal in ["io.valves.coils", "io.valves.sensors"] {
        let force =
            Force { signal: signal.into(), value: Integer(9), until: std::time::Instant::now() };
        for forces in [&[force][..], &[]] {
            world.gateway.reload(World::config(toml), forces);
            go_on(&mut world, 50);
        }
    }
    world.gateway.seal();
    go_on(&mut world, 50);
    let sent = ["plc", "io", "line"].into_iter().flat_map(|it| sent_by(&world, it, Side::Gateway));
    sent.map(|frame| (frame.time.as_nanos(), frame.bytes.clone())).collect()
}

#[test]
fn the_wires_see_the_same_frames_whichever_cores_the_networks_are_on() {
    let toml = THREE_NETWORKS
        .replace("to = \"plc.velocity\"", "to = \"plc.velocity\"\non_fault = \"hold\"");
    let on_one = eventful_life(&toml);
    assert!(on_one.len() > 2000);
    for cores in ["1, 2, 3", "5, 5, 6"] {
        let spread = eventful_life(&on_cores(&toml, cores));
        let difference = on_one.iter().zip(&spread).find(|(one, other)| one != other);
        assert_eq!((difference, spread.len()), (None, on_one.len()), "{cores}");
    }
}

#[test]
fn a_full_frame_crosses_whole() {
    let mut world = running(&on_cores(&configs::full_frames(""), "1, 2"));
    crate::values::expect_whole_frames(&mut world);

    let posts =
        |world: &mut World| ["plc", "io"].map(|it| world.gateway.stats(it).transit_time.count());
    let before = posts(&mut world);
    world.run_for(100 * MS);
    assert_eq!(posts(&mut world), before.map(|count| count + 100), "one for each cyclic frame");
}

#[test]
fn the_signals_of_a_loop_that_hangs_turn_bad_after_100_ms_and_return_with_it() {
    let to = "to = \"plc.sensors\"";
    let toml = EXAMPLE.replace(to, &format!("{to}\non_fault = 0xEE"));
    let mut world = running(&on_cores(&(toml + &route("io.online", "plc.io_runs", "")), "1, 2"));
    world.peers.write("plc.coils", Integer(0x5A));
    world.run_for(100 * MS);

    world.gateway.set_frozen("io", true);
    let noticed = world.run_until(1000 * MS, |world| !world.gateway.is_good("plc.sensors"));
    // The last sign of life came up to a heartbeat before.
    assert!((90 * MS..=100 * MS).contains(&noticed.unwrap()), "{noticed:?}");
    world.run_for(2 * MS);
    let inputs = sent_by(&world, "plc", Side::Gateway).rev().find_map(cyclic_data).unwrap();
    assert!(inputs.windows(2).any(|field| field[0] == 0xEE && field[1] < 0x80), "{inputs:x?}");
    assert!(!world.peers.is_good("plc.io_runs"));

    world.gateway.set_frozen("io", false);
    let is_back = |world: &World| {
        world.peers.is_good("plc.io_runs") && world.peers.value("plc.sensors") == Integer(0x5A)
    };
    assert!(world.run_until(Duration::from_secs(10), is_back).is_some());
    assert_eq!(world.gateway.status("plc").peers[0].losses, 0);
}

#[test]
fn a_stall_of_the_whole_host_is_not_blamed_on_the_other_loop() {
    let echo =
        configs::networks("") + &configs::node(1, &["u8"]) + &route("io.online", "plc.io_runs", "");
    let mut world = running(&on_cores(&echo, "1, 2"));
    world.stall(Side::Gateway, 500 * MS);
    // The first loop wakes alone.
    world.gateway.set_frozen("io", true);
    assert_eq!(world.run_until(550 * MS, |world| !world.gateway.is_good("plc.io_runs")), None);
}

#[test]
fn a_new_route_from_another_core_leaves_no_gap() {
    let direct = on_cores(EXAMPLE, "1, 2");
    let mut world = running(&direct);
    world.peers.write("plc.coils", Integer(10));
    // While the force holds, nothing of the PLC's crosses.
    let force = Force { signal: COILS.into(), value: Integer(9), until: std::time::Instant::now() };
    world.gateway.reload(World::config(&direct), &[force]);
    world.run_for(50 * MS);
    world.peers.write("plc.coils", Integer(11));
    world.run_for(50 * MS);
    world.gateway.reload(World::config(&direct), &[]);
    assert_eq!((world.gateway.value(COILS), world.gateway.is_good(COILS)), (Integer(11), true));
}

fn cores_of(placement: &Placement) -> Vec<Option<usize>> {
    (0..placement.loop_of.len()).map(|network| placement.core_of(network)).collect()
}

fn pinned(toml: &str, interface: &str, core: usize) -> String {
    toml.replace(&format!("\"{interface}\""), &format!("\"{interface}\"\ncore = {core}"))
}

#[test]
fn networks_take_the_listed_cores_in_turn_unless_they_name_one() {
    let placed = |toml: &str| Placement::of(Placement::wishes(&World::config(toml)));
    for (toml, cores, loops) in [
        (THREE_NETWORKS.into(), [None; 3], 1),
        (on_cores(THREE_NETWORKS, "3"), [3, 3, 3].map(Some), 1),
        (on_cores(THREE_NETWORKS, "3, 2"), [3, 2, 3].map(Some), 2),
        (on_cores(THREE_NETWORKS, "1, 2, 3, 4, 5"), [1, 2, 3].map(Some), 3),
        (on_cores(&pinned(THREE_NETWORKS, "eth1", 7), "3, 2"), [7, 3, 2].map(Some), 3),
        (pinned(THREE_NETWORKS, "eth2", 7), [None, Some(7), None], 2),
    ] {
        let placement = placed(&toml);
        assert_eq!((cores_of(&placement), placement.cores.len()), (cores.into(), loops));
    }
}

#[test]
fn a_reload_keeps_each_network_on_its_core() {
    let old = World::config(&on_cores(THREE_NETWORKS, "3, 2"));
    let after = |toml: &str| {
        let new = World::config(&on_cores(toml, "3, 2"));
        let placement = Placement::of(Placement::wishes(&old));
        placement.after(&new, &seats(&old, &new).unwrap()).map(|it| cores_of(&it))
    };
    let spare = "[networks.spare]\nprotocol = \"profinet\"\nrole = \"device\"\ninterface = \"eth4\"\nstation_name = \"spare\"\n[networks.plc]";
    let more = THREE_NETWORKS.replace("[networks.plc]", spare);
    assert_eq!(after(&more), Ok([2, 3, 2, 3].map(Some).into()));
    assert_eq!(after(&pinned(&more, "eth4", 3)), Ok([3, 3, 2, 3].map(Some).into()));
    assert_eq!(
        after(&pinned(&more, "eth4", 4)).unwrap_err(),
        "network `spare` would need a poll loop on core 4"
    );
    assert_eq!(after(&pinned(&more, "eth1", 2)).unwrap_err(), "network `plc` would move to core 2");
}

#[test]
fn a_cycle_locks_to_a_clock_on_another_core_and_runs_free_while_that_core_hangs() {
    let networks = configs::networks("lock_to = \"plc\"\nphase = \"100us\"");
    let toml =
        networks.replace("station_name", "ptcp = {}\nstation_name") + &configs::node(1, &["u8"]);
    // With no route, only the timebase crosses.
    let mut world = World::new(&on_cores(toml.split("[[routes]]").next().unwrap(), "1, 2"));
    world.gateway.oscillator = Oscillator { error_ppb: 100_000, ..Oscillator::default() };
    world.gateway.around_data_plane = |turn| assert_no_alloc::assert_no_alloc(turn);
    let lock = |world: &World| world.gateway.status("io").details["cycle_lock"].clone();
    assert!((0..100).any(|_| {
        world.run_for(100 * MS);
        lock(&world) == "locked"
    }));
    world.run_for(500 * MS);
    let soc = sent_by(&world, "io", Side::Gateway).rfind(|it| it.bytes[12..15] == [0x88, 0xAB, 1]);
    let plc_time = world.peers.network_time("plc", soc.unwrap().time).unwrap();
    assert!((plc_time % 1_000_000).abs_diff(100_000) < 1000, "{plc_time}");

    world.gateway.set_frozen("plc", true);
    world.run_for(150 * MS);
    assert_eq!(lock(&world), "free_running");
}
