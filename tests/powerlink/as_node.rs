//! The gateway as a controlled node.

use std::path::Path;

use cyclegate::Value;
use cyclegate::unstable::config::Config;
use cyclegate::unstable::role::Disturbance;
use cyclegate::unstable::service::{Address, Operation, Request};
use cyclegate::unstable::sim::{Fate, Side, Wire, World};

use crate::rig::*;

const GATEWAY: &str = r#"
    nodes.a = { id = 1, inputs = [{ object = "6000/1", type = "u8" }], outputs = [
        { object = "6200/1", type = "u8" }, { object = "6200/2", type = "bytes[3]" }] }
    [networks.plc]
    protocol = "powerlink"
    role = "controlled-node"
    interface = "eth1"
    id = 9
    vendor_id = 7
    [[routes]]
    from = "io.a.6000/1"
    to = "plc.sensors"
    [[routes]]
    from = "plc.coils"
    to = "io.a.6200/1"
    [[routes]]
    from = "plc.text"
    to = "io.a.6200/2"
    [[requests]]
    from = "plc.cycle"
    to = "io.a.1006/0"
    type = "u32"
"#;

/// From its first turn on, the data plane aborts the test if it allocates.
fn exchanging() -> World {
    let mut world = World::new(&network(GATEWAY));
    world.gateway.around_data_plane = |turn| assert_no_alloc::assert_no_alloc(turn);
    world.run_until_ready();
    world.peers.write("plc.coils", Value::Integer(42));
    world.run_for(ms(100));
    assert_eq!(number(&world.peers, "plc.sensors"), 42);
    assert!(world.peers.is_good("plc.sensors"));
    assert_eq!(status(&world), (1, OPERATIONAL));
    world
}

fn status(world: &World) -> (i128, u8) {
    (number(&world.gateway, "plc.online"), number(&world.gateway, "plc.state") as u8)
}

#[test]
fn routes_take_the_next_free_objects_and_a_wrong_address_is_refused() {
    let config = World::config(&network(GATEWAY));
    let signals = config.networks[config.network_index("plc").unwrap()].model.signals();
    let addresses: Vec<_> = signals.iter().map(|it| it.address.as_str()).collect();
    assert_eq!(addresses[..3], ["object 6000/1", "object 6200/1", "object 6200/2"]);
    for (name, words) in [("plc.1006/0", "cannot be at 1006/0"), ("plc.6200/0", "cannot both be")] {
        let refused = Config::parse("test.toml", &network(&GATEWAY.replace("plc.text", name)));
        assert_says(&refused.err().unwrap().to_string(), &[words]);
    }
}

#[test]
fn the_pres_that_is_ready_at_the_soc_leaves_at_once_with_what_has_changed_since() {
    let mut world = pair(
        &two_nodes("").replace("id = 2", "id = 2\noptional = true"),
        &controlled_node(1, OCTETS),
    );
    world.set_wire("io", Wire { megabits: Some(100), ..Wire::default() });
    world.run_until_ready();
    world.take_capture("io");
    world.run_until(CYCLE, |world| world.capture("io").iter().any(|it| it.kind() == SOC)).unwrap();
    // The SoC has arrived after 11.72 us, and the PReq after 18.44 us.
    let soc = world.now();
    world.run_for(us(15));
    world.peers.write("plc.6000/1", Value::Integer(9));
    world.run_for(us(15));
    let pres = frames(&world, |frame| frame.is_pres_from(1)).pop().unwrap();
    assert_eq!(((pres.time - soc).as_nanos(), pres.bytes[24]), (18_440, 9));
}

#[test]
fn outputs_are_bad_while_rd_is_clear() {
    let mut world = exchanging();
    world.set_filter("plc", |frame| {
        if frame.kind() == PREQ {
            frame.bytes[18] &= !1;
        }
        Fate::Arrive
    });
    world.run_for(ms(11));
    assert!(!world.gateway.is_good("plc.coils"));
    assert_eq!((number(&world.gateway, "io.a.6200/1"), status(&world)), (0, (0, OPERATIONAL)));
    world.clear_filter("plc");
    world.run_for(ms(11));
    assert_eq!((number(&world.gateway, "io.a.6200/1"), status(&world)), (42, (1, OPERATIONAL)));
}

#[test]
fn a_lost_managing_node_spoils_the_outputs_until_it_returns() {
    let mut world = exchanging();
    world.set_filter("plc", |_| Fate::Vanish);
    world.run_for(ms(130));
    assert_eq!((world.gateway.is_good("plc.coils"), status(&world)), (false, (0, 0x1D)));
    assert_eq!(world.gateway.status("plc").peers[0].losses, 1);
    world.clear_filter("plc");
    world.run_until(ms(5000), |world| world.gateway.is_good("plc.coils")).unwrap();
}

#[test]
fn a_lost_source_is_cleared_and_then_loses_rd() {
    let mut world = exchanging();
    power(&mut world, "io", 0, false);
    world.run_for(ms(100));
    let pres = world.capture("plc").iter().filter(|frame| frame.kind() == PRES);
    let mut shown: Vec<_> = pres.map(|frame| (frame.bytes[18] & 1, frame.bytes[24])).collect();
    shown.dedup();
    assert!(shown.ends_with(&[(1, 42), (1, 0), (0, 0)]), "{shown:?}");
}

#[test]
fn an_extended_command_is_for_the_nodes_in_its_list() {
    let mut world = exchanging();
    for (octet, state) in [(0b0101, OPERATIONAL), (0b0010, 0x4D)] {
        let mut frame =
            world.capture("plc").iter().rfind(|it| it.kind() == SOA).unwrap().bytes.to_vec();
        frame[14..].fill(0);
        frame[14..22].copy_from_slice(&[ASND, 255, 240, COMMAND, 0x42, 0, 0, octet]);
        world.inject("plc", Side::Peers, &frame);
        world.run_for(us(200));
        assert_eq!(
            (status(&world).1, world.gateway.is_good("plc.coils")),
            (state, state == OPERATIONAL)
        );
    }
}

#[test]
fn five_seconds_of_silence_lead_to_basic_ethernet_and_a_managing_node_leads_out() {
    let mut world = World::new(&network(GATEWAY));
    world.set_filter("plc", |_| Fate::Vanish);
    world.run_for(ms(4990));
    assert_eq!(status(&world), (0, 0x1C));
    world.run_for(ms(20));
    assert_eq!(status(&world), (0, 0x1E));
    world.clear_filter("plc");
    world.run_until_ready();
}

#[test]
fn requests_and_diagnoses_reach_across() {
    let mut world = exchanging();
    let address = Address { peer: 0, index: 0x2000, sub_index: 0 };
    let answer = world.peers.request("plc", Request { address, operation: Operation::Read });
    world.peers.disturb("io", Disturbance::RaiseError { peer: 0, code: 0x4210 });
    world.run_for(ms(1000));
    assert_eq!(answer.try_recv().unwrap().unwrap(), 10_000_u32.to_le_bytes());
    let statuses = world.capture("plc").iter().rfind(|frame| frame.is_asnd(STATUS));
    assert_eq!(statuses.unwrap().bytes[34..36], [0x10, 0x42]);
}

#[test]
fn a_managing_node_boots_it_from_its_xdd_and_what_it_leaves_unmapped_stays_bad() {
    let config = World::config(&network(GATEWAY));
    let file = config.networks[config.network_index("plc").unwrap()].model.export().remove(0);
    let path = Path::new(env!("CARGO_TARGET_TMPDIR")).join(file.name);
    std::fs::write(&path, file.contents).unwrap();
    let node = format!("nodes.g = {{ id = 9, description = {path:?}, outputs = ['text'] }}");
    let plc = World::config(&network(&node).replace("eth2", "eth1"));
    let mut world = World::with_peers(config, plc);
    world.peers.write("io.g.text", Value::Bytes(vec![1, 2, 3]));
    world.run_until(ms(5000), |world| world.gateway.is_good("plc.text")).unwrap();
    assert_eq!(world.gateway.value("plc.text"), Value::Bytes(vec![1, 2, 3]));
    assert!(!world.gateway.is_good("plc.coils"));
}
