//! A sleeping poll loop wakes when it must, and only then.

use std::time::{Duration, Instant};

use assert_no_alloc::assert_no_alloc;
use cyclegate::unstable::port::idle::{Doorbell, Sleeper, minimize_timer_slack};
use cyclegate::unstable::port::{BATCH, Driver, FrameCache, FramePool, Port, memory};
use libtest_mimic::Trial;

use crate::bench::*;
use crate::in_lab;
use crate::needs::{Need, trial};

pub fn all() -> Vec<Trial> {
    let mut trials = vec![
        trial("a_doorbell_wakes_once", &[], doorbell),
        trial("memory_ports_wake_while_frames_wait", &[], waking_pair),
        trial("timer_slack_is_minimized", &[Need::Root], timer_slack),
        in_lab("xdp_wakes_to_mend_its_fill_ring", &[], starved),
    ];
    for (name, driver) in DRIVERS {
        trials.push(in_lab(format!("{name}_wakes_for_work"), &[], move || work(driver)));
        trials.push(in_lab(format!("{name}_rests_on_a_dead_link"), &["ip"], move || dead(driver)));
    }
    trials
}

pub fn sleeper_of(port: &dyn Port) -> Sleeper {
    Sleeper::new(&[port], &Doorbell::new().unwrap()).unwrap()
}

#[track_caller]
pub fn assert_wakes(sleeper: &mut Sleeper) {
    let started = Instant::now();
    assert_no_alloc(|| sleeper.sleep(PATIENCE));
    assert!(started.elapsed() < PATIENCE, "it slept to the end");
}

/// A stall only lengthens a sleep, so it cannot fail this.
pub fn rests(sleeper: &mut Sleeper) -> bool {
    let (started, nap) = (Instant::now(), Duration::from_millis(100));
    sleeper.sleep(nap);
    started.elapsed() >= nap
}

fn doorbell() {
    let doorbell = Doorbell::new().unwrap();
    let mut sleeper = Sleeper::new(&[], &doorbell).unwrap();
    let ringer = std::thread::spawn(move || doorbell.ring());
    assert_wakes(&mut sleeper);
    ringer.join().unwrap();
    assert!(rests(&mut sleeper));
}

fn waking_pair() {
    let pool = FramePool::new(64).unwrap();
    let (mut first, mut second) = memory::waking_pair().unwrap();
    let (mut sleeper, mut cache) = (sleeper_of(&second), FrameCache::new(pool.clone()));
    (0..=BATCH).for_each(|_| assert!(first.send(pool.take().unwrap()).is_ok()));
    first.flush(&mut cache);
    for expected in [BATCH, 1] {
        assert_wakes(&mut sleeper);
        let mut batch = Vec::new();
        second.receive(&mut cache, &mut batch);
        assert_eq!(batch.len(), expected);
    }
    assert!(rests(&mut sleeper));
}

fn timer_slack() {
    minimize_timer_slack();
    let thread = std::fs::read_link("/proc/thread-self").unwrap();
    let file = format!("/proc/{}/timerslack_ns", thread.file_name().unwrap().display());
    assert_eq!(std::fs::read_to_string(file).unwrap(), "1\n");
}

fn work(driver: Driver) {
    let (mut a, mut b) = (End::open("a", driver), End::open("b", driver));
    let (mut at_a, mut at_b) = (sleeper_of(&*a.open.port), sleeper_of(&*b.open.port));
    a.queue(&cyclic(1));
    assert_wakes(&mut at_a);

    assert!(rests(&mut at_b));
    std::thread::scope(|scope| {
        scope.spawn(|| {
            std::thread::sleep(Duration::from_millis(20));
            a.flush();
        });
        assert_wakes(&mut at_b);
    });
    assert_eq!(b.receive(1), [cyclic(1)]);
    assert!(rests(&mut at_a) && rests(&mut at_b));
}

fn starved() {
    let (mut a, mut b) = (End::open("a", Driver::Packet), End::open("b", Driver::Xdp));
    let mut sleeper = sleeper_of(&*b.open.port);
    let mut hoard: Vec<_> = std::iter::from_fn(|| b.pool.take()).collect();
    a.send(&cyclic(1));
    eventually("the frame arrives", || b.poll().pop().map(|frame| hoard.push(frame)).is_some());
    assert_wakes(&mut sleeper);
    drop(hoard);
    b.flush();
    assert!(rests(&mut sleeper));
}

fn dead(driver: Driver) {
    let mut a = End::open("a", driver);
    let mut sleeper = sleeper_of(&*a.open.port);
    for trouble in ["ip link set dev b down", "ip link set dev a down", "ip link delete dev a"] {
        run(trouble);
        a.queue(&cyclic(1));
        a.poll();
        assert!(rests(&mut sleeper), "it spins after {trouble}");
        assert!(!a.open.monitor.sample().link_up);
    }
}
