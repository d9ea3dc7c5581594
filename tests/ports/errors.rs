//! Each error names its cause and the command that mends it.

use cyclegate::unstable::port::{Driver, FramePool, PortOpener, lab};
use libtest_mimic::Trial;

use crate::bench::*;
use crate::child::{Child, XDP_CAPABILITIES};
use crate::in_lab;
use crate::needs::trial;

pub fn all() -> Vec<Trial> {
    vec![
        trial("a_missing_interface_lists_those_that_exist", &[], missing_interface),
        in_lab("an_unfit_interface_is_explained", &["ip"], unfit_interface),
        in_lab("a_second_gateway_is_refused", &[], second_gateway),
        in_lab("a_small_pool_is_refused", &[], small_pool),
        in_lab("bad_veth_names_are_refused", &[], bad_veth_names),
        in_lab("a_host_address_is_warned_of", &["ip"], host_address),
        in_lab("missing_capabilities_are_named", &["setpriv"], missing_capabilities),
        in_lab("the_named_capabilities_suffice", &["setpriv", "prlimit"], capabilities_suffice),
        in_lab("the_locked_memory_limit_is_named", &["setpriv", "prlimit"], locked_memory),
    ]
}

fn error_of(interface: &str, driver: Driver) -> String {
    let opened = PortOpener::new(pool_for(&[interface]), driver).open(interface, UNLIMITED);
    opened.err().expect("an error").to_string()
}

#[track_caller]
fn assert_says(message: &str, words: &str) {
    assert!(message.contains(words), "{message:?} lacks {words:?}");
}

fn as_nobody(capabilities: &str) -> String {
    format!(
        "setpriv --reuid=65534 --regid=65534 --clear-groups --inh-caps={capabilities} \
         --ambient-caps={capabilities}"
    )
}

fn missing_interface() {
    for name in ["no-such-port", "", "lo:1", "lo\0", "a-name-that-is-far-too-long"] {
        let message = error_of(name, Driver::Auto);
        assert_says(&message, &format!("there is no interface {name:?}; this host has: lo"));
    }
}

fn unfit_interface() {
    assert_says(&error_of("lo", Driver::Auto), "lo is not an Ethernet interface");
    run("ip link set dev a mtu 9000");
    assert_says(&error_of("a", Driver::Xdp), "ip link set dev a mtu 1500");
    assert_eq!(End::open("a", Driver::Auto).open.mode, "packet");
    run("ip link set dev a down");
    assert_says(&error_of("a", Driver::Auto), "ip link set dev a up");
    run("ip link add name c up numrxqueues 65 type veth peer name d");
    assert_says(&error_of("c", Driver::Xdp), "ethtool -L c combined 1");
}

fn second_gateway() {
    let (mut a, mut b) = (End::open("a", Driver::Xdp), End::open("b", Driver::Packet));
    assert_says(&error_of("a", Driver::Auto), "a already has an XDP program");
    b.reaches(&mut a, &cyclic(1));
}

fn small_pool() {
    for (_, driver) in DRIVERS {
        let pool = FramePool::new(8).unwrap();
        let error = PortOpener::new(pool.clone(), driver).open("a", UNLIMITED).err().unwrap();
        assert_says(&error.to_string(), "too few free buffers for a");
        assert_eq!(pool.available(), 8);
    }
}

fn bad_veth_names() {
    for name in ["a", "", "../all", "c%d", "a-name-that-is-far-too-long"] {
        assert_says(&lab::add_veth_pair(name, "d").unwrap_err().to_string(), "add the veth pair");
    }
}

fn host_address() {
    run("ip address add 192.0.2.1/24 dev a");
    assert_says(&Child::start("env", Driver::Packet).log, "the host has the address 192.0.2.1");
}

fn missing_capabilities() {
    let child = Child::start(&as_nobody("-all"), Driver::Auto);
    assert_says(&child.outcome, "needs CAP_NET_RAW, CAP_NET_ADMIN, CAP_BPF, which");
    let command = "sudo setcap cap_net_raw,cap_net_admin,cap_bpf+ep";
    assert_says(&child.outcome, &format!("{command} {}", child.executable.display()));

    let child = Child::start(&as_nobody("-all"), Driver::Packet);
    assert_says(&child.outcome, "sudo setcap cap_net_raw+ep");

    let child = Child::start(&as_nobody("+net_raw"), Driver::Auto);
    assert_eq!(child.outcome, "packet");
    assert_says(&child.log, "falls back to AF_PACKET");
    assert_says(&child.log, "needs CAP_NET_ADMIN, CAP_BPF, which");
    assert_says(&child.log, command);
}

fn capabilities_suffice() {
    let within_the_limit = format!("prlimit --memlock=8388608 {}", as_nobody(XDP_CAPABILITIES));
    let may_lock = as_nobody(&format!("{XDP_CAPABILITIES},+ipc_lock"));
    for launcher in [within_the_limit, format!("prlimit --memlock=65536 {may_lock}")] {
        let child = Child::start(&launcher, Driver::Xdp);
        assert_eq!(child.outcome, "xdp-copy");
        assert_says(&child.log, "a is open in xdp-copy mode");
    }
}

fn locked_memory() {
    let launcher = format!("prlimit --memlock=65536 {}", as_nobody(XDP_CAPABILITIES));
    let child = Child::start(&launcher, Driver::Xdp);
    assert_says(&child.outcome, "(RLIMIT_MEMLOCK) is 64 KiB");
    assert_says(&child.outcome, "cap_ipc_lock+ep");
}
