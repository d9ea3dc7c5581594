//! What a wrong configuration is told.

use cyclegate::unstable::config::Config;
use cyclegate::unstable::sim::World;

use crate::rig::*;

fn problems(toml: &str) -> String {
    Config::parse("test.toml", toml).err().expect("the configuration is refused").to_string()
}

fn with_inputs(inputs: &str) -> String {
    network(&format!("nodes.valves = {{ id = 1, inputs = [{inputs}] }}"))
}

fn routed_from(source: &str) -> String {
    network(&format!(
        r#"[networks.io.nodes.valves]
        id = 1
        inputs = [{{ object = "6000/1", type = "u8", name = "sensors" }}]
        outputs = [{{ object = "6200/1", type = "u8" }}]
        [[routes]]
        from = "io.{source}"
        to = "io.valves.6200/1""#
    ))
}

#[test]
fn an_object_is_found_by_its_name_and_by_any_spelling_of_its_address() {
    for spelling in ["sensors", "6000/1", "0x6000/1", "6000h/1", "6000/01"] {
        let config = World::config(&routed_from(&format!("valves.{spelling}")));
        assert_eq!(config.routes[0].route.from, config.signal("io.valves.sensors").unwrap().0);
    }
}

#[test]
fn an_unknown_signal_gets_a_suggestion() {
    for (source, words) in [
        ("valves.sensor", "did you mean `sensors`?"),
        ("valve.sensors", "did you mean `valves`?"),
        ("valves.6000/2", r#"add `{ object = "6000/2", type = "u8" }`"#),
        ("drive.6041/0", "add `nodes.drive = "),
        ("onlin", "did you mean `online`?"),
        ("valves", "`valves.6000/1`"),
    ] {
        assert_says(&problems(&routed_from(source)), &[words]);
    }
}

#[test]
fn all_mistakes_are_reported_at_once() {
    let text = problems(&network(
        r#"cycle = "1000.5us"
        nodes.a = { id = 1, description = "a.xdd", vendor = 1 }
        nodes.b = { id = 1, outputs = [{ object = "6200", type = "u9" }] }
        nodes.c = { id = 240, inputs = [{ object = "6000/1", type = "u8", name = "online" }] }
        [networks.io.nodes.d]
        inputs = [{ object = "6000/1", type = "u8" }]
        outputs = [{ object = "6000h/01", type = "u8" }]"#,
    ));
    let expected = [
        "whole number of microseconds",
        "a.xdd: ",
        "unknown key `vendor`",
        "node `a` has the ID 1 already",
        "not the address of an object",
        "this is not a type",
        "from 1 to 239",
        "a signal `online` already",
        "`id` is missing",
        "maps 6000/1 twice",
    ];
    assert_says(&text, &expected);
    assert_eq!(text.matches(": error: ").count(), expected.len());
}

#[test]
fn each_limit_is_named() {
    let too_long =
        r#"{ object = "2000/0", type = "bytes[1490]" }, { object = "2001/0", type = "bool" }"#;
    assert_says(&problems(&with_inputs(too_long)), &["holds 1490 octets", "takes 1491"]);
    let bits = (1..=255).map(|n| format!("{{ object = \"2000/{n:X}\", type = \"bool\" }},"));
    assert_says(&problems(&with_inputs(&bits.collect::<String>())), &["254 entries", "has 255"]);
    let nodes = (1..=240).map(|id| format!("nodes.n{id}.id = {id}\n"));
    assert_says(&problems(&network(&nodes.collect::<String>())), &["at most 239 nodes"]);
    assert_says(&problems(&network("nodes = {}")), &["has no nodes"]);
}

#[test]
fn a_cycle_that_is_too_short_is_refused_and_the_suggested_one_is_enough() {
    let nodes: String = (1..=30).map(|id| format!("nodes.n{id}.id = {id}\n")).collect();
    let text = problems(&network(&format!("cycle = \"1ms\"\n{nodes}")));
    assert_says(&text, &["1ms is too short", "take 468.68us", "nodes 750us", "cycle = \"1.3ms\""]);

    let config = World::config(&network(&format!("cycle = \"1.3ms\"\n{nodes}")));
    let budget = config.networks[0].model.budget();
    assert!(config.warnings.list.is_empty());
    assert_eq!(budget.parts.iter().map(|part| part.1.as_nanos()).sum::<u128>(), 1_278_680);
}

#[test]
fn timeouts_that_fit_only_one_at_a_time_get_a_warning() {
    let nodes = "nodes.a.id = 1\nnodes.b.id = 2";
    let config = World::config(&network(&format!("response_timeout = \"5ms\"\n{nodes}")));
    assert_says(&config.warnings.to_string(), &["if several nodes fall silent"]);
    let text = problems(&network(&format!("response_timeout = \"10ms\"\n{nodes}")));
    assert_says(&text, &["10ms is too short"]);
}
