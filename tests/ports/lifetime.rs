//! Ports close without a trace, and outlast the troubles of their link.

use cyclegate::unstable::port::idle::{Doorbell, Sleeper};
use cyclegate::unstable::port::{Driver, PortOpener, lab};
use libtest_mimic::Trial;

use crate::bench::*;
use crate::child::Child;
use crate::in_lab;

pub fn all() -> Vec<Trial> {
    let mut trials = vec![
        in_lab("a_port_outlives_the_one_whose_umem_it_shares", &["ip"], umem_outlives),
        in_lab("the_host_is_silent_in_the_lab", &["ip"], silent_lab),
    ];
    for (name, driver) in DRIVERS {
        let tests: [(_, fn(Driver)); 4] = [
            ("leaves_nothing_after_drop", dropped),
            ("leaves_nothing_after_sigkill", killed),
            ("survives_link_down_and_sends_nothing_stale", link_down),
            ("works_from_another_namespace", other_namespace),
        ];
        for (what, test) in tests {
            trials.push(in_lab(format!("{name}_{what}"), &["ip"], move || test(driver)));
        }
    }
    trials
}

fn has_program_and_is_promiscuous() -> (bool, bool) {
    let link = run("ip -details link show dev a");
    (link.contains("prog/xdp"), !link.contains("promiscuity 0"))
}

pub fn dropped(driver: Driver) {
    let mut b = End::open("b", Driver::Packet);
    let mut bystanders = Vec::new();
    for round in 0..3 {
        let mut a = End::open("a", driver);
        b.reaches(&mut a, &cyclic(round));
        assert_eq!(has_program_and_is_promiscuous(), (driver == Driver::Xdp, true));
        let sleeper = Sleeper::new(&[&*a.open.port], &Doorbell::new().unwrap()).unwrap();
        // Neither of these may keep the port open.
        bystanders.push((sleeper, a.open.monitor));
    }
    eventually("nothing is left", || has_program_and_is_promiscuous() == (false, false));
}

fn killed(driver: Driver) {
    let mut b = End::open("b", Driver::Packet);
    let child = Child::start("env", driver);
    assert_eq!(has_program_and_is_promiscuous(), (driver == Driver::Xdp, true), "{}", child.log);
    drop(child);
    b.reaches(&mut End::open("a", driver), &cyclic(1));

    drop(Child::start("env", driver));
    eventually("nothing is left", || has_program_and_is_promiscuous() == (false, false));
}

fn link_down(driver: Driver) {
    let (mut a, mut b) = (End::open("a", driver), End::open("b", driver));
    // First the interface itself goes down, then only its carrier.
    for interface in ["a", "b"] {
        assert!(a.open.monitor.sample().link_up);
        run(&format!("ip link set dev {interface} down"));
        assert!(!a.open.monitor.sample().link_up);
        for stale in 0..1000 {
            a.send(&cyclic(stale));
            assert!(a.poll().is_empty() && b.poll().is_empty());
        }
        assert!(a.kernel_drops() >= 1000);

        run(&format!("ip link set dev {interface} up"));
        wait_until_running(&["a", "b"]);
        a.reaches(&mut b, &cyclic(5000));
        b.reaches(&mut a, &cyclic(5001));
    }
}

fn other_namespace(driver: Driver) {
    let (mut c, mut d) = lab::in_private_namespace(|| {
        lab::add_veth_pair("c", "d").unwrap();
        (End::open("c", driver), End::open("d", driver))
    })
    .unwrap();
    // Here the same indices belong to `a` and `b`.
    run("ip link set dev a down");
    c.reaches(&mut d, &cyclic(1));
    assert!(c.open.monitor.sample().link_up && d.open.monitor.sample().link_up);
}

fn umem_outlives() {
    lab::add_veth_pair("c", "d").unwrap();
    lab::add_veth_pair("e", "f").unwrap();
    let pool = pool_for(&["a", "c", "d"]);
    let mut opener = PortOpener::new(pool.clone(), Driver::Xdp);
    let mut open = |name| End::new(opener.open(name, UNLIMITED).unwrap(), &pool);
    let (closed, _vanished, mut c) = (open("a"), open("e"), open("c"));
    drop(closed);
    run("ip link delete dev e");
    let mut d = open("d");
    c.reaches(&mut d, &cyclic(1));
    d.reaches(&mut c, &cyclic(2));
}

fn silent_lab() {
    assert!(!run("ip address show dev a").contains("inet"));
    for interface in ["a", "b"] {
        let statistics = run(&format!("ip -json -statistics link show dev {interface}"));
        assert!(statistics.contains(r#""tx":{"bytes":0,"#), "{statistics}");
    }
}
