//! A PLC's outputs come back through two POWERLINK nodes; then each side fails and returns.

use super::{DemoRun, Failure, good, holds, rounds, wait_for};
use crate::role::Disturbance;
use crate::signal::Value;

const VALVES: usize = 0;
const SENSORS_ON_FAULT: u8 = 0xEE;

pub fn script(run: &mut DemoRun<'_>) -> Result<(), Failure> {
    run.step("start-up", |run| {
        run.expect_ready()?;
        Ok("the PLC is connected and both nodes are operational".into())
    })?;
    run.step("values", |run| {
        let rounds = rounds::play(run, round_trip)?;
        Ok(format!("{rounds} sets of outputs reached the nodes and came back as inputs"))
    })?;
    run.step("node fails", |run| {
        run.disturb("io", Disturbance::PowerOff { peer: VALVES })?;
        run.set("plc.target_velocity", 1500)?;
        run.expect(&[
            ("plc.sensors", None, false),
            ("plc.valves_online", Some(Value::Bool(false)), true),
            good("plc.velocity", 1500),
        ])?;
        // A PLC does not take data that is marked bad, so the value shows only where it is sent.
        let fault_value = Some(Value::Integer(SENSORS_ON_FAULT.into()));
        wait_for(|| holds(&run.plant.gateway, &[("plc.sensors", fault_value.clone(), false)]))?;
        Ok("the PLC gets that node's fault value, marked bad; the other node stays good".into())
    })?;
    run.step("node returns", |run| {
        run.disturb("io", Disturbance::PowerOn { peer: VALVES })?;
        round_trip(run, 0x5A, 3000)?;
        Ok("it is configured again, and its values flow".into())
    })?;
    run.step("PLC stops", |run| {
        run.disturb("plc", Disturbance::StopProgram)?;
        run.expect(&[good("io.valves.coils", 0), good("io.drive.target_velocity", 0)])?;
        Ok("both nodes' outputs are cleared".into())
    })?;
    run.step("PLC runs", |run| {
        run.disturb("plc", Disturbance::RunProgram)?;
        round_trip(run, 0xA5, -3000)?;
        run.expect_ready()?;
        Ok("values flow again".into())
    })
}

fn round_trip(run: &DemoRun<'_>, coils: u8, velocity: i32) -> Result<(), Failure> {
    run.set("plc.coils", coils)?;
    run.set("plc.target_velocity", velocity)?;
    run.expect(&[
        good("io.valves.coils", coils),
        good("io.drive.target_velocity", velocity),
        good("plc.sensors", coils),
        good("plc.velocity", velocity),
    ])
}
