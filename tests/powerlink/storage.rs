//! What the gateway as a controlled node keeps over each kind of reset.

use cyclegate::unstable::sim::World;
use serde_json::json;

use crate::rig::*;
use crate::tool::{Tool, on_the_bench, reconnect};

const CYCLE_TIME: (u16, u8) = (0x1006, 0);
const STORE: (u16, u8) = (0x1010, 1);

fn cycle_time(world: &mut World, tool: &mut Tool) -> u8 {
    tool.read(world, 0x1006, 0).unwrap()[0]
}

fn reset(world: &mut World, tool: &mut Tool, command: u8) {
    tool.write(world, (0x1F9E, 0), &[command]).unwrap();
    world.run_for(ms(100));
    assert_eq!(number(&world.gateway, "plc.state"), 0x1C);
    *tool = reconnect(world);
}

#[test]
fn stored_values_outlast_resets_and_restarts_until_the_defaults_are_restored() {
    let (world, tool) = &mut on_the_bench(OCTETS);
    tool.write(world, CYCLE_TIME, &[200, 0, 0, 0]).unwrap();
    reset(world, tool, RESET_CONFIGURATION);
    assert_eq!(cycle_time(world, tool), 200);
    reset(world, tool, 0x29);
    assert_eq!(cycle_time(world, tool), 0);

    tool.write(world, CYCLE_TIME, &[200, 0, 0, 0]).unwrap();
    assert_eq!(tool.write(world, STORE, b"load"), Err(0x0800_0020));
    tool.write(world, STORE, b"save").unwrap();
    assert_eq!(tool.read(world, 0x1010, 1), Ok(vec![1, 0, 0, 0]));
    tool.write(world, CYCLE_TIME, &[250, 0, 0, 0]).unwrap();
    reset(world, tool, RESET_NODE);
    assert_eq!(cycle_time(world, tool), 200);
    world.gateway.restart();
    *tool = reconnect(world);
    assert_eq!(cycle_time(world, tool), 200);

    tool.write(world, (0x1011, 1), b"load").unwrap();
    assert_eq!(cycle_time(world, tool), 200, "it takes a reset");
    world.gateway.restart();
    *tool = reconnect(world);
    assert_eq!(cycle_time(world, tool), 0);
}

#[test]
fn the_stored_format_opens_unless_it_is_for_other_objects_or_another_role() {
    let stored = |input: &str| {
        let layout = ["id 1", input, "outputs 6200/1 u8"];
        json!({ "powerlink_node": { "layout": layout, "values": { "1006/0": [200, 0, 0, 0], "1020/2": [1] } } })
    };
    for (state, expected) in [
        (stored("inputs 6000/1 u8"), 200),
        (stored("inputs 6000/1 u16"), 0),
        (json!({ "station_name": "cyclegate" }), 0),
    ] {
        let world = &mut World::without_peers(&controlled_node(1, OCTETS));
        *world.gateway.stored("plc") = Some(state.clone());
        world.gateway.restart();
        let tool = &mut reconnect(world);
        assert_eq!(cycle_time(world, tool), expected);
        assert_eq!(*world.gateway.stored("plc"), Some(state));
    }
}
