//! The order and timing of a cycle.

use std::time::Duration;

use cyclegate::unstable::net::DropReason;
use cyclegate::unstable::sim::{Fate, LINK_DELAY, Side, World};
use cyclegate::unstable::time::Instant;

use crate::rig::*;

/// SoC, PReq and PRes of 84 octets each on the wire, and `response_timeout`.
const FIRST_NODES_SLOT: Duration = Duration::from_nanos(3 * 6720 + 100_000);

fn soc_times(world: &World) -> Vec<Instant> {
    frames(world, |frame| frame.kind() == SOC).iter().map(|frame| frame.time).collect()
}

#[test]
fn each_frame_of_a_cycle_follows_the_last_without_a_pause() {
    let mut world = running(&two_nodes(""));
    world.run_for(CYCLE);
    let start = world.capture("io")[0].time;
    let cycle = world.capture("io").iter();
    let cycle = cycle.map(|it| (it.time - start, it.kind(), it.source(), it.destination()));
    assert_eq!(
        cycle.collect::<Vec<_>>(),
        [
            (us(0), SOC, 240, 255),
            (us(0), PREQ, 240, 1),
            (LINK_DELAY, PRES, 1, 255),
            (LINK_DELAY * 2, PREQ, 240, 2),
            (LINK_DELAY * 3, PRES, 2, 255),
            (LINK_DELAY * 4, SOA, 240, 255),
        ]
    );
    assert!(world.capture("io").iter().all(|frame| frame.bytes.len() == 60));
}

#[test]
fn cycles_keep_to_their_grid_and_say_so_in_the_soc() {
    let mut world = running(&two_nodes(""));
    world.run_for(CYCLE * 6000);
    let socs = frames(&world, |frame| frame.kind() == SOC);
    assert_eq!(socs.len(), 6000);
    let relative = |bytes: &[u8]| u64::from_le_bytes(bytes[28..36].try_into().unwrap());
    for (soc, n) in socs.iter().zip(0..) {
        let word = |at: usize| u32::from_le_bytes(soc.bytes[at..at + 4].try_into().unwrap());
        assert_eq!(soc.time, socs[0].time + CYCLE * n);
        assert_eq!(relative(&soc.bytes), relative(&socs[0].bytes) + 1000 * u64::from(n));
        let since_start = Duration::new((word(20) - 1_800_000_000).into(), word(24));
        assert_eq!(since_start, soc.time - Instant::default());
    }
    let stats = world.gateway.stats("io");
    assert!(stats.cycle_jitter.count() > 6000 && stats.response_time.count() > 12_000);
    assert_eq!((stats.cycle_jitter.sum(), stats.missed_cycles), (Duration::ZERO, 0));
    assert_eq!(stats.response_time.sum(), LINK_DELAY * 2 * stats.response_time.count() as u32);
    assert_eq!(frames(&world, |frame| frame.is_asnd(STATUS)).len(), 2, "one check in 5 s each");
}

#[test]
fn a_late_pres_is_a_loss_and_does_not_cut_the_next_nodes_time_short() {
    let mut world = running(&two_nodes(""));
    world.set_filter("io", |frame| match frame.source() {
        1 => {
            frame.bytes[24] = 0xEE;
            Fate::ArriveLate(us(130))
        }
        2 => Fate::ArriveLate(us(60)),
        _ => Fate::Arrive,
    });
    world.run_for(CYCLE + us(500));
    let time = |chosen: fn(&_) -> bool| frames(&world, chosen)[0].time - soc_times(&world)[0];
    assert_eq!(time(|frame| frame.is_preq_to(2)), FIRST_NODES_SLOT);
    assert_eq!(time(|frame| frame.kind() == SOA), FIRST_NODES_SLOT + LINK_DELAY * 2 + us(60));
    assert_eq!(world.gateway.stats("io").drops.of(DropReason::Stale), 1);
    assert_eq!(number(&world.gateway, "io.a.6000/1"), 0);
    world.run_for(CYCLE);
    assert!(!world.gateway.is_good("io.a.6000/1") && world.gateway.is_good("io.b.6000/1"));
}

#[test]
fn an_absent_node_takes_no_time_from_the_others() {
    let mut world = running(&two_nodes(""));
    power(&mut world, "io", 0, false);
    world.run_for(ms(500));
    run_to_idle_time(&mut world);
    world.take_capture("io");
    world.run_for(CYCLE * 10);
    let preqs = frames(&world, |frame| frame.kind() == PREQ);
    assert_eq!(preqs.iter().map(|frame| frame.time).collect::<Vec<_>>(), soc_times(&world));
    assert!(preqs.iter().all(|frame| frame.destination() == 2));
    let searches = frames(&world, |frame| frame.kind() == SOA && frame.bytes[20..22] == [IDENT, 1]);
    assert!(searches.len() >= 3, "it is still looked for");
}

#[test]
fn after_a_stall_the_grid_goes_on_without_a_burst() {
    // The stall begins 40 µs into a cycle. Up to half a cycle late, an SoC still leaves.
    for (stall, socs, missed) in [(1400, [1440, 2000], 0), (3600, [4000, 5000], 3)] {
        let mut world = running(&two_nodes(""));
        let start = Instant::from_nanos(world.now().as_nanos() - 40_000);
        world.stall(Side::Gateway, us(stall));
        world.run_for(CYCLE * 6);
        assert_eq!(soc_times(&world)[..2], socs.map(|micros| start + us(micros)));
        assert_eq!(world.gateway.stats("io").missed_cycles, missed);
    }
}

/// Stalls the gateway from the moment that it has sent a PReq to node `a`.
fn stall_after_preq(world: &mut World, stall: Duration) {
    let has_preq = |world: &World| world.capture("io").iter().any(|frame| frame.is_preq_to(1));
    world.run_until(CYCLE, has_preq).unwrap();
    world.stall(Side::Gateway, stall);
}

#[test]
fn a_stall_of_ours_is_not_blamed_on_the_node() {
    // The PReq either left before the stall, or was still queued and leaves after it.
    for preq_delay in [us(0), us(450)] {
        let mut world = running(&two_nodes("tolerated_losses = 0"));
        let mut delay = Some(preq_delay);
        world.set_filter("io", move |frame| match frame.kind() {
            PREQ => Fate::ArriveLate(delay.take().unwrap_or_default()),
            _ => Fate::Arrive,
        });
        stall_after_preq(&mut world, us(450));
        assert_eq!(world.run_until(ms(10), |world| !world.gateway.is_good("io.a.6000/1")), None);
    }
}

#[test]
fn nodes_that_a_long_stall_threw_out_say_why_and_return() {
    let mut world = running(&two_nodes(""));
    stall_after_preq(&mut world, ms(20));
    world.run_for(ms(40));
    let words = ["left OPERATIONAL", "gateway itself missed 19 cycles", "too many SoC were lost"];
    assert_says(&last_error(&world, 1), &words);
    world.run_until_ready();
    assert_eq!((peer(&world, 0).losses, peer(&world, 1).losses), (1, 1));
}
