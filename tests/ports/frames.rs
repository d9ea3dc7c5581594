//! Frames cross intact, in place and without allocation.

use assert_no_alloc::assert_no_alloc;
use cyclegate::unstable::port::{BATCH, Driver, FramePool, PortOpener, buffers_needed, lab};
use libtest_mimic::Trial;

use crate::bench::*;
use crate::child::{Child, XDP_CAPABILITIES};
use crate::in_lab;

pub fn all() -> Vec<Trial> {
    let mut trials = vec![
        in_lab("two_ports_share_one_umem", &["setpriv", "prlimit"], one_umem),
        in_lab("a_frame_is_relayed_from_the_buffer_it_arrived_in", &[], relay_in_place),
        in_lab("every_queue_of_a_card_is_served", &["ip", "ethtool"], many_queues),
        in_lab("generic_xdp_serves_where_native_is_refused", &["ip"], generic_mode),
        in_lab("packet_port_drops_oversize_frames", &["ip"], || oversize(Driver::Packet)),
        in_lab("packet_port_ignores_outgoing_frames", &[], outgoing),
    ];
    for (name, driver) in DRIVERS {
        trials.push(in_lab(format!("{name}_tells_the_speed_of_its_link"), &[], move || {
            // Every veth claims this speed.
            assert_eq!(End::open("a", driver).open.monitor.sample().megabits, Some(10_000));
        }));
        for (peer_name, peer) in DRIVERS {
            trials.push(in_lab(format!("{name}_to_{peer_name}_every_length"), &[], move || {
                every_length(&mut End::open("a", driver), &mut End::open("b", peer));
            }));
        }
        let tests: [(_, fn(Driver)); 6] = [
            ("sends_a_full_queue_in_one_flush", full_queue),
            ("takes_a_frame_of_another_pool", foreign_frame),
            ("refuses_impossible_lengths", impossible_lengths),
            ("neither_allocates_nor_leaks", no_allocation_or_leak),
            ("counts_what_overflows", overflow),
            ("recovers_from_an_empty_pool", empty_pool),
        ];
        for (what, test) in tests {
            trials.push(in_lab(format!("{name}_{what}"), &[], move || test(driver)));
        }
    }
    trials
}

pub fn every_length(a: &mut End, b: &mut End) {
    for len in 60..=1514 {
        let untagged = frame(MULTICAST, PROFINET, 0x8000, len);
        // A tag of all zeros is the one most easily lost.
        let control = [0xC000, 0x0000, 0x2ABC][len % 3];
        for frame in [tagged(&untagged, control), untagged] {
            a.reaches(b, &frame);
            b.reaches(a, &frame);
        }
    }
    assert_eq!((a.kernel_drops(), b.kernel_drops()), (0, 0));
}

fn relay_in_place() {
    lab::add_veth_pair("c", "d").unwrap();
    let pool = pool_for(&["b", "c"]);
    let mut opener = PortOpener::new(pool.clone(), Driver::Xdp);
    let [mut b, mut c] = ["b", "c"].map(|n| End::new(opener.open(n, UNLIMITED).unwrap(), &pool));
    let [mut a, mut d] = ["a", "d"].map(|name| End::open(name, Driver::Packet));
    assert_eq!((b.open.mode, c.open.mode), ("xdp-copy", "xdp-copy"));

    a.send(&cyclic(1));
    let mut batch = Vec::new();
    eventually("the frame arrives", || {
        batch = b.poll();
        !batch.is_empty()
    });
    let buffer = batch[0].as_ptr() as usize / 2048;
    // With no buffer free, a port that copied the frame could not send it.
    let hoard: Vec<_> = std::iter::from_fn(|| pool.take()).collect();
    assert!(c.open.port.send(batch.remove(0)).is_ok());
    c.flush();
    assert_eq!(d.receive(1), [cyclic(1)]);
    eventually("the same buffer comes back", || {
        c.flush();
        c.cache.take().is_some_and(|frame| frame.as_ptr() as usize / 2048 == buffer)
    });
    drop(hoard);
}

/// The kernel charges each UMEM to its user, and this limit has room for the 6 MiB pool only once.
fn one_umem() {
    let user = "--reuid=65533 --regid=65533 --clear-groups";
    let capabilities = format!("--inh-caps={XDP_CAPABILITIES} --ambient-caps={XDP_CAPABILITIES}");
    let launcher = format!("prlimit --memlock=8388608 setpriv {user} {capabilities}");
    assert_eq!(pool_for(&["a", "b"]).available() * 2048, 6 << 20);
    assert_eq!(Child::holding(&["a", "b"], &launcher, Driver::Xdp).outcome, "xdp-copy xdp-copy");
}

fn many_queues() {
    let queues = "numrxqueues 4 numtxqueues 4";
    run(&format!("ip link add name c {queues} type veth peer name d {queues}"));
    for name in ["c", "d"] {
        run(&format!("ip link set dev {name} addrgenmode none"));
        run(&format!("ip link set dev {name} up"));
    }
    wait_until_running(&["c", "d"]);
    assert_eq!(buffers_needed("d", UNLIMITED), buffers_needed("a", UNLIMITED));
    let (mut c, mut d) = (End::open("c", Driver::Packet), End::open("d", Driver::Xdp));

    // The sender picks the queue by a hash of the IP addresses. Each ring is used several times.
    for flow in 0..4000u16 {
        let mut packet = frame(d.open.mac, IPV4, 0x4500, 60);
        packet[26..28].copy_from_slice(&flow.to_be_bytes());
        c.reaches(&mut d, &packet);
    }
    let statistics = run("ethtool -S d");
    for queue in 0..4 {
        let counter = format!("rx_queue_{queue}_xdp_redirect: ");
        let count = statistics.lines().find_map(|line| line.trim().strip_prefix(&counter));
        assert!(count.is_some_and(|count| count != "0"), "{statistics}");
    }
    d.reaches(&mut c, &cyclic(1));
}

fn generic_mode() {
    // veth refuses native XDP when its peer may send more than a page.
    run("ip link set dev a mtu 9000");
    let (mut a, mut b) = (End::open("a", Driver::Packet), End::open("b", Driver::Auto));
    assert_eq!(b.open.mode, "xdp-generic");
    every_length(&mut a, &mut b);
}

pub fn oversize(driver: Driver) {
    run("ip link set dev a mtu 9000");
    run("ip link set dev b mtu 9000");
    run("ip address add 192.0.2.1/24 dev a");
    run("ip neighbour add 192.0.2.2 lladdr 02:00:00:00:00:09 dev a");
    let mut b = End::open("b", driver);
    let host = std::net::UdpSocket::bind("192.0.2.1:0").unwrap();
    let headers_len = 42;
    for len in [1523, 2049, 9000, 1522] {
        host.send_to(&vec![0; len - headers_len], "192.0.2.2:9").unwrap();
    }
    assert_eq!(b.receive(1).iter().map(Vec::len).collect::<Vec<_>>(), [1522]);
    assert_eq!(b.kernel_drops(), 3);
}

fn outgoing() {
    let [mut a, mut also_a, mut b] = ["a", "a", "b"].map(|name| End::open(name, Driver::Packet));
    a.reaches(&mut b, &cyclic(1));
    b.reaches(&mut a, &cyclic(2));
    assert_eq!(also_a.receive(1), [cyclic(2)]);
}

pub fn full_queue(driver: Driver) {
    let (mut a, mut b) = (End::open("a", driver), End::open("b", Driver::Packet));
    let frames: Vec<_> = (0..256).map(cyclic).collect();
    frames.iter().for_each(|frame| a.queue(frame));
    let refused = a.open.port.send(a.pool.copy_of(&cyclic(256)).unwrap());
    assert_eq!(refused.err().as_deref(), Some(&cyclic(256)[..]));
    a.flush();
    let mut received = b.receive(256);
    // veth keeps the order only while the sender stays on one core.
    received.sort();
    assert_eq!(received, frames);
}

pub fn foreign_frame(driver: Driver) {
    let (mut a, mut b) = (End::open("a", driver), End::open("b", driver));
    let other = FramePool::new(1).unwrap();
    assert!(a.open.port.send(other.copy_of(&cyclic(7)).unwrap()).is_ok());
    a.flush();
    assert_eq!((b.receive(1), other.available()), (vec![cyclic(7)], 1));
}

pub fn impossible_lengths(driver: Driver) {
    let (mut a, mut b) = (End::open("a", driver), End::open("b", driver));
    for len in [0, 13, 1523, 2048] {
        assert!(a.open.port.send(a.pool.copy_of(&vec![0; len]).unwrap()).is_err(), "{len}");
    }
    a.reaches(&mut b, &cyclic(1));
}

pub fn no_allocation_or_leak(driver: Driver) {
    let (mut a, mut b) = (End::open("a", driver), End::open("b", driver));
    let pools = [a.pool.clone(), b.pool.clone()];
    let (frame, mut batch) = (cyclic(1), Vec::with_capacity(BATCH));
    // Many times the pool, so a buffer that leaked on each round would exhaust it.
    assert_no_alloc(|| {
        for _ in 0..2500 {
            (0..8).for_each(|_| a.queue(&frame));
            let mut received = 0;
            eventually("the round arrives", || {
                a.flush();
                b.open.port.receive(&mut b.cache, &mut batch);
                b.flush();
                received += batch.len();
                batch.drain(..).for_each(|frame| b.cache.recycle(frame));
                received == 8
            });
        }
    });

    // Closed with frames waiting in both directions.
    a.send(&frame);
    a.queue(&frame);
    drop((a, b));
    assert_eq!(pools.map(|pool| pool.available()), [pool_for(&["a"]).available(); 2]);
}

fn overflow(driver: Driver) {
    let (mut a, mut b) = (End::open("a", Driver::Packet), End::open("b", driver));
    let (sent, mut received) = (4000, 0);
    (0..sent).for_each(|_| a.send(&frame(MULTICAST, POWERLINK, 0, 1500)));
    eventually("each frame is received or counted", || {
        received += b.poll().len() as u64;
        received + a.kernel_drops() + b.kernel_drops() == sent
    });
    assert!(received > 0 && b.kernel_drops() > 0);
    a.reaches(&mut b, &cyclic(1));
}

fn empty_pool(driver: Driver) {
    let (mut a, mut b) = (End::open("a", Driver::Packet), End::open("b", driver));
    let mut hoard: Vec<_> = std::iter::from_fn(|| b.pool.take()).collect();
    eventually("the port runs dry", || {
        a.send(&cyclic(1));
        hoard.extend(b.poll());
        b.kernel_drops() > 0
    });
    drop(hoard);
    eventually("frames arrive again", || {
        a.send(&cyclic(2));
        b.poll().iter().any(|frame| **frame == cyclic(2))
    });
}
