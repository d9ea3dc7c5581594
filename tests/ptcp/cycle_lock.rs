//! A POWERLINK cycle of 1 ms beside a PLC whose clock is 200 ppm faster than the gateway's.

use std::collections::HashMap;
use std::time::Duration;

use cyclegate::Value::Integer;
use cyclegate::unstable::sim::{Captured, Fate, Side, World};
use cyclegate::unstable::time::Instant;

use crate::configs;
use crate::line::*;

const LOCK: &str = "lock_to = \"plc\"\nphase = \"100us\"";
const MARK: u64 = 0xA55A_C33C_0000_0000;

fn plant(io_settings: &str) -> World {
    let networks =
        configs::networks(io_settings).replace("station_name", "ptcp = {}\nstation_name");
    let mut world = World::new(&(networks + &configs::node(1, &["u64"])));
    (world.peers.oscillator, world.gateway.oscillator) = (oscillator(0), oscillator(1));
    world.gateway.around_data_plane = forbidding_allocation;
    world.run_until_ready();
    world.run_for(SECOND);
    world
}

/// When each marked value first left a station on a link.
fn first_sent(world: &World, link: &str, from: Side) -> HashMap<u64, Instant> {
    let read = if link == "plc" { u64::from_be_bytes } else { u64::from_le_bytes };
    let mut times = HashMap::new();
    for frame in world.capture(link).iter().filter(|frame| frame.from == from) {
        let mut values = frame.bytes.array_windows().map(|octets| read(*octets));
        if let Some(value) = values.find(|value| value >> 32 == MARK >> 32) {
            times.entry(value).or_insert(frame.time);
        }
    }
    times
}

/// The least and the most time from wire to wire, towards the node and back, over one whole beat.
fn transit_times(io_settings: &str) -> [(Duration, Duration); 2] {
    let mut world = plant(io_settings);
    world.clear_captures();
    for count in 0..1100 {
        world.peers.write("plc.out1_0", Integer((MARK + count).into()));
        world.run_for(5 * MS);
    }
    [("plc", "io"), ("io", "plc")].map(|(from, to)| {
        let (arrived, left) =
            (first_sent(&world, from, Side::Peers), first_sent(&world, to, Side::Gateway));
        let times: Vec<_> = left.iter().map(|(value, time)| *time - arrived[value]).collect();
        assert!(times.len() > 1000);
        let range = (*times.iter().min().unwrap(), *times.iter().max().unwrap());
        println!("{io_settings:?}: from {from} to {to} in {range:?}");
        range
    })
}

#[test]
fn locked_cycles_give_a_constant_transit_time() {
    let [(least_out, most_out), (least_in, most_in)] = transit_times(LOCK);
    assert!(least_out > 99 * US && most_out < 101 * US);
    assert!(most_in - least_in < US && most_in < 900 * US);
}

#[test]
fn free_cycles_beat() {
    assert!(transit_times("").iter().all(|(least, most)| *most - *least > 950 * US));
}

fn lock(world: &World) -> (String, f64, f64) {
    let status = world.gateway.status("io");
    let [locked, losses] = ["cycle_locked", "cycle_lock_losses_total"]
        .map(|name| figure(&status, name, None).unwrap());
    (status.details["cycle_lock"].clone(), locked, losses)
}

#[test]
fn without_sync_the_cycle_runs_free_and_then_locks_again_without_a_jump() {
    let mut world = plant(LOCK);
    assert_eq!(lock(&world), ("locked".into(), 1.0, 0.0));
    world.clear_captures();
    world.set_filter("plc", |frame| if is_sync(frame) { Fate::Vanish } else { Fate::Arrive });
    world.run_for(2200 * MS);
    assert_eq!(lock(&world), ("free_running".into(), 0.0, 1.0));
    world.clear_filter("plc");
    world.run_until(SECOND, |world| world.gateway.timebase("plc").is_some()).unwrap();
    world.run_for(10 * MS);
    assert_eq!(lock(&world).0, "locking");
    world.run_for(100 * MS);
    assert_eq!(lock(&world), ("locked".into(), 1.0, 1.0));

    let is_soc = |frame: &&Captured| frame.bytes[12..15] == [0x88, 0xAB, 1];
    let socs: Vec<&Captured> = world.capture("io").iter().filter(is_soc).collect();
    let micros = |soc: &Captured| u64::from_le_bytes(soc.bytes[28..36].try_into().unwrap());
    for [earlier, later] in socs.array_windows() {
        assert!((later.time - earlier.time).abs_diff(MS) < 6 * US);
        assert_eq!(micros(later) - micros(earlier), 1000);
    }
    let plc_time = world.peers.network_time("plc", socs.last().unwrap().time).unwrap();
    assert!((plc_time % 1_000_000).abs_diff(100_000) < 100, "{plc_time}");
    assert_eq!(world.gateway.status("io").peers[0].losses, 0);
}
