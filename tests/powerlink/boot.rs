//! From silence to process data, and all that can go wrong on the way.

use cyclegate::Value;
use cyclegate::unstable::sim::{Fate, World};

use crate::rig::*;

#[test]
fn the_network_boots_through_every_state_and_data_comes_back() {
    let mut world = World::new(&two_nodes(""));
    world.gateway.write("io.b.6200/1", Value::Integer(0xA5));
    world.run_until_ready();

    assert_eq!(world.capture("io")[0].time.as_nanos(), 1_000_000_000, "it listens first");
    let states = |chosen: fn(&_) -> bool| {
        let mut states: Vec<u8> = frames(&world, chosen).iter().map(|it| it.bytes[17]).collect();
        states.dedup();
        states
    };
    assert_eq!(states(|frame| frame.kind() == SOA), [0x1D, 0x5D, 0x6D, 0xFD]);
    assert_eq!(states(|frame| frame.is_pres_from(1)), [0x5D, 0x6D, 0xFD]);
    let mut reduced = world.capture("io").iter().take_while(|frame| frame.kind() != SOC);
    assert!(reduced.all(|it| it.kind() == ASND || (it.kind(), it.bytes[17]) == (SOA, 0x1D)));
    assert_eq!(commands_to(&world, 255), [RESET_NODE]);
    assert_eq!(commands_to(&world, 1), [RESET_CONFIGURATION, ENABLE_READY, START_NODE]);

    let values = ["a.6000/1", "b.6000/1", "online", "state", "b.online", "b.state"];
    let values = values.map(|name| number(&world.gateway, &format!("io.{name}")));
    assert_eq!(values, [0, 0xA5, 1, 0xFD, 1, 0xFD]);
    assert_eq!((peer(&world, 0).state, peer(&world, 0).last_error), ("operational", None));
    assert_eq!(world.gateway.stats("io").drops, Default::default());
}

#[test]
fn the_cycle_our_tolerances_and_the_mapping_are_written() {
    let mut world = World::new(&two_nodes("tolerated_losses = 3"));
    world.run_until_ready();
    let writes = frames(&world, |frame| frame.destination() == 1);
    let writes: Vec<_> = writes.iter().filter_map(Fields::sdo_write).collect();
    let (stamp, writes) = writes.split_last().unwrap();
    assert_eq!(
        writes,
        [
            (0x1006, 0, 1000),
            (0x1C14, 0, 500_000),
            (0x1C0B, 3, 31),
            (0x1C0D, 3, 31),
            (0x1A00, 0, 0),
            (0x1F98, 5, 36),
            (0x1800, 1, 0),
            (0x1A00, 1, 0x0008_0000_0001_6000),
            (0x1A00, 0, 1),
            (0x1600, 0, 0),
            (0x1F98, 4, 36),
            (0x1400, 1, 0),
            (0x1600, 1, 0x0008_0000_0001_6200),
            (0x1600, 0, 1),
            (0x1020, 1, 0),
        ]
    );
    assert!(matches!(stamp, (0x1020, 2, 1..)));
}

#[test]
fn error_signalling_starts_with_er_set_and_then_clear() {
    let mut world = World::new(&two_nodes(""));
    world.run_until_ready();
    let is_request = |bytes: &[u8]| (bytes[14], bytes[20], bytes[21]) == (SOA, STATUS, 1);
    let exchange =
        frames(&world, |it| is_request(&it.bytes) || it.is_asnd(STATUS) && it.source() == 1);
    let flags: Vec<u8> = exchange.iter().map(|it| it.bytes[18]).skip_while(|&it| it == 0).collect();
    assert_eq!(flags[..4], [0x02, 0x08, 0, 0]);
}

const FOUR_INPUTS: [&str; 4] = [
    r#"{ object = "6000/1", type = "u8" }"#,
    r#"{ object = "6020/1", type = "bool" }"#,
    r#"{ object = "6020/2", type = "bool" }"#,
    r#"{ object = "6401/1", type = "i16" }"#,
];

fn node_with(inputs: &[usize], keys: &str) -> String {
    let inputs: Vec<&str> = inputs.iter().map(|&input| FOUR_INPUTS[input]).collect();
    let inputs = inputs.join(", ");
    network(&format!("cycle = \"1ms\"\nnodes.a = {{ id = 1, inputs = [{inputs}] {keys} }}"))
}

#[test]
fn a_node_follows_the_mapping_that_was_written_and_not_its_own_order() {
    let mut world = mismatched(&node_with(&[2, 3, 0], ""), &node_with(&[0, 1, 2, 3], ""));
    world.peers.write("io.a.6000/1", Value::Integer(7));
    world.peers.write("io.a.6020/2", Value::Bool(true));
    world.peers.write("io.a.6401/1", Value::Integer(-2));
    world.run_until_ready();
    let pres = frames(&world, |frame| frame.is_pres_from(1)).pop().unwrap();
    assert_eq!(pres.bytes[22..28], [4, 0, 1, 0xFE, 0xFF, 7]);
    assert_eq!(number(&world.gateway, "io.a.6401/1"), -2);
}

#[test]
fn a_fixed_mapping_is_compared_and_never_written() {
    let fixed = ", fixed_mapping = true";
    let mut world = World::new(&node_with(&[0, 3], fixed));
    world.run_until_ready();
    let written = world.capture("io").iter().filter_map(Fields::sdo_write).map(|write| write.0);
    assert_eq!(written.collect::<Vec<_>>(), [0x1006, 0x1C14, 0x1C0B, 0x1C0D, 0x1020, 0x1020]);

    for (declared, words) in [
        (node_with(&[3, 0], fixed), "expected 6401/1 with 16 bits at bit 0, found 6000/1 with 8"),
        (node_with(&[0], fixed), "expected a length of 1, found 2"),
        (node_with(&[0, 3], ""), "set `fixed_mapping = true`"),
    ] {
        let mut world = mismatched(&declared, &node_with(&[0, 3], fixed));
        world.run_for(ms(1500));
        assert_says(&last_error(&world, 0), &[words]);
        assert!(!world.gateway.is_ready());
    }
}

#[test]
fn a_refused_mapping_is_explained_once_and_tried_ever_less_often_without_a_reset() {
    let log = Log::start();
    let mut world = mismatched(&node_with(&[0, 3], ""), &node_with(&[0], ""));
    world.run_for(ms(20_000));
    let words = ["node `a`", "map 6401/1", "1A00/2", "there is no such object", "0x06020000"];
    assert_says(&last_error(&world, 0), &words);
    assert_eq!((peer(&world, 0).state, log.lines_with("refused")), ("failed", 1));
    assert!(commands_to(&world, 1).is_empty());

    let tries = frames(&world, |frame| matches!(frame.sdo_write(), Some((0x1A00, 2, _))));
    let gaps = tries.windows(2).map(|pair| (pair[1].time - pair[0].time).as_secs());
    assert_eq!(gaps.collect::<Vec<_>>(), [1, 2, 4, 8]);
}

#[test]
fn a_wrong_device_is_named_and_left_alone_while_the_others_run() {
    let log = Log::start();
    let expected = two_nodes("vendor_id = 0x0100006C\nproduct_code = 5\nrevision = 2");
    let found = two_nodes("vendor_id = 0x0100006C\nproduct_code = 6\nrevision = 2");
    let mut world = mismatched(&expected, &found);
    world.run_for(ms(6000));
    let words = "node `a` (ID 1) is another device: \
                 expected product_code 0x00000005, found 0x00000006; check";
    assert_says(&last_error(&world, 0), &[words]);
    assert_eq!(log.lines_with(words), 1);
    assert!(frames(&world, |frame| frame.destination() == 1).is_empty());
    assert!(peer(&world, 1).connected && !world.gateway.is_ready());
}

#[test]
fn only_an_optional_node_may_be_absent_from_a_ready_network() {
    for optional in [false, true] {
        let mut world = World::new(&two_nodes(&format!("optional = {optional}")));
        power(&mut world, "io", 0, false);
        world.run_for(ms(1500));
        assert_eq!(world.gateway.is_ready(), optional);
        assert_eq!(world.gateway.value("io.online"), Value::Bool(optional));
        assert!(peer(&world, 1).connected && world.gateway.is_good("io.a.state"));
        assert_eq!(peer(&world, 0).last_error, None, "it may still be restarting");
        world.run_for(ms(2000));
        assert_says(&last_error(&world, 0), &["does not answer"]);

        power(&mut world, "io", 0, true);
        world.run_for(ms(500));
        assert_eq!((peer(&world, 0).connected, peer(&world, 0).last_error), (true, None));
    }
}

#[test]
fn the_boot_up_survives_the_loss_of_any_one_asynchronous_frame() {
    let toml = node_with(&[0], "");
    let mut clean = World::new(&toml);
    clean.run_until_ready();
    for lost in 0..frames(&clean, |frame| frame.kind() == ASND).len() {
        let mut world = World::new(&toml);
        let mut asnds = 0..;
        world.set_filter("io", move |frame| match frame.kind() == ASND {
            true if asnds.next() == Some(lost) => Fate::Vanish,
            _ => Fate::Arrive,
        });
        world.run_until_ready();
        assert_eq!(peer(&world, 0).last_error, None, "ASnd {lost}");
        assert!(world.now().as_nanos() <= 2_000_000_000, "ASnd {lost}");
    }
}

#[test]
fn a_node_that_never_answers_sdo_is_given_up_after_ten_repetitions() {
    let mut world = World::new(&two_nodes(""));
    lose(&mut world, usize::MAX, |frame| frame.is_asnd(SDO) && frame.source() == 1);
    world.run_for(ms(4000));
    assert_says(&last_error(&world, 0), &["does not answer SDO"]);
    let sent = frames(&world, |frame| frame.is_asnd(SDO) && frame.destination() == 1);
    let scon: Vec<u8> = sent.iter().map(|frame| frame.bytes[19] & 3).collect();
    assert_eq!(scon, [1, 1, 1, 1, 1, 1, 1, 1, 1, 1, 1, 0]);
    assert!(peer(&world, 1).connected);
}

#[test]
fn a_node_that_restarts_at_any_point_of_its_boot_up_is_started_only_once_configured() {
    for moment in (1100..1300).step_by(3) {
        let mut world = World::new(&node_with(&[0], ""));
        world.peers.write("io.a.6000/1", Value::Integer(9));
        world.run_for(ms(moment));
        power(&mut world, "io", 0, false);
        power(&mut world, "io", 0, true);
        world.run_until_ready();
        let operational = frames(&world, |it| it.is_pres_from(1) && it.bytes[17] == OPERATIONAL);
        assert!(operational.iter().all(|pres| pres.bytes[22] == 1), "at {moment} ms");
        assert_eq!(number(&world.gateway, "io.a.6000/1"), 9);
    }
}

#[test]
fn a_node_that_takes_twenty_seconds_over_a_step_is_waited_for_and_holds_up_nobody() {
    for slow_step in [RESET_CONFIGURATION, ENABLE_READY] {
        let mut world = World::new(&two_nodes(""));
        let mut busy = false;
        world.set_filter("io", move |frame| {
            busy |= frame.is_asnd(COMMAND) && frame.bytes[18] == slow_step;
            match frame.source() {
                1 if busy && slow_step == RESET_CONFIGURATION => return Fate::Vanish,
                1 if frame.kind() == PRES => frame.bytes[17] = 0x5D,
                _ => {}
            }
            Fate::Arrive
        });
        world.run_for(ms(2000));
        assert!(peer(&world, 1).connected && !peer(&world, 0).connected);
        world.run_for(ms(19_000));
        world.clear_filter("io");
        world.run_for(ms(100));
        assert_eq!((peer(&world, 0).connected, peer(&world, 0).last_error), (true, None));
    }
}

#[test]
fn a_node_that_declares_a_longer_response_time_than_it_is_given_is_not_started() {
    let mut world = World::new(&two_nodes(""));
    world.set_filter("io", |frame| {
        if frame.is_asnd(IDENT) {
            frame.bytes[34..38].copy_from_slice(&150_000_u32.to_le_bytes());
        }
        Fate::Arrive
    });
    world.run_for(ms(1500));
    assert_says(&last_error(&world, 0), &["up to 150us", "given 100us", "`response_timeout`"]);
    assert!(!peer(&world, 0).connected);
}

#[test]
fn the_mapping_versions_of_a_node_are_read_and_used() {
    let mut world =
        World::new(&node_with(&[0], ", outputs = [{ object = \"6200/1\", type = \"u8\" }]"));
    let mut versions = [0x21, 0x30].into_iter();
    world.set_filter("io", move |frame| {
        if frame.is_asnd(SDO) && frame.bytes[24..26] == [0x80, 2] {
            frame.bytes[30] = versions.next().unwrap();
        } else if frame.kind() == PRES {
            frame.bytes[20] = 0x25;
        }
        Fate::Arrive
    });
    world.run_for(ms(1500));
    assert!(world.gateway.is_good("io.a.6000/1"));
    assert_eq!(frames(&world, |frame| frame.kind() == PREQ).pop().unwrap().bytes[20], 0x30);
}
