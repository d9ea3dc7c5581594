use std::time::Duration;

use cyclegate::Value;
use cyclegate::unstable::powerlink::description::{Access, Xdd};

use crate::{XDC, changed};

fn valves() -> Xdd {
    Xdd::parse(XDC.as_bytes()).unwrap()
}

#[test]
fn the_node_has_its_identity_and_features() {
    let xdd = valves();
    assert_eq!(
        (xdd.vendor_id, &*xdd.vendor_name, xdd.warnings.len()),
        (0x1234, "Müller Ventile", 0)
    );
    assert_eq!(xdd.identity(), [Some(0x000F_0191), None, Some(77), None, None]);
    assert_eq!(xdd.feature_flags(), Some(0x45));
    assert_eq!(xdd.cycle_limits(), [400, 60_000].map(|micros| Some(Duration::from_micros(micros))));
    assert_eq!(xdd.network_features["DLLCNPResChaining"], "true");
}

#[test]
fn entries_are_found_by_address_or_key() {
    let xdd = valves();
    let coils = xdd.find("coils_10").unwrap();
    assert_eq!(coils, xdd.find("6200/A").unwrap());
    assert_eq!(
        (&*coils.type_name(), coils.mappable.receive, coils.mappable.transmit),
        ("u8", true, false)
    );
    assert_eq!(xdd.find("Trim").unwrap().default, Some(Value::Integer(-2)));
    assert_eq!(xdd.find("DeviceName").unwrap().default, Some(Value::Bytes(b"VB 8".into())));
    assert_eq!(xdd.find("Trin").unwrap_err().fix, "did you mean `Trim`?");
}

#[test]
fn a_reference_gives_the_type_access_values_and_members() {
    let xdd = valves();
    let delay = xdd.find("Switch-on delay").unwrap();
    let values =
        [&delay.default, &delay.actual, &delay.low_limit, &delay.high_limit].map(Clone::clone);
    assert_eq!(values, [20, 300, 5, 900].map(|number| Some(Value::Integer(number))));
    let state = xdd.find("State").unwrap();
    assert_eq!((&*state.type_name(), state.access), ("bytes[5]", Access::ReadOnly));
    assert_eq!((state.mappable.receive, state.mappable.transmit), (false, true));
    let members = state.members.iter().map(|it| (&*it.key, it.bit_offset, it.bits));
    let expected = [("Open", 0, 1), ("Spare", 1, 7), ("Pressure_1", 8, 16), ("Pressure_2", 24, 16)];
    assert_eq!(Vec::from_iter(members), expected);
}

#[test]
fn the_mapping_takes_actual_values_before_defaults() {
    let mapping = valves().mapping();
    let entries = [&mapping.receive[0].entries, mapping.pres()].concat();
    let entries = entries.iter().map(|it| format!("{} {} {}", it.object, it.bit_offset, it.bits));
    assert_eq!(Vec::from_iter(entries), ["6200/A 0 8", "2100/0 16 40"]);
    assert!(valves().has_dynamic_mapping());
    let fixed = XDC.replace("001B\" accessType=\"rw", "001B\" accessType=\"const");
    assert!(!Xdd::parse(fixed.as_bytes()).unwrap().has_dynamic_mapping());
}

#[test]
fn the_configuration_switches_a_mapping_off_while_it_changes() {
    let writes = valves().configuration().writes;
    let writes = writes.iter().map(|write| format!("{} {:02X?}", write.address, write.data));
    let expected = [
        "1600/0 [00]",
        "1600/1 [00, 62, 0A, 00, 00, 00, 08, 00]",
        "2101/0 [2C, 01]",
        "1600/0 [01]",
    ];
    assert_eq!(Vec::from_iter(writes), expected);
}

#[test]
fn a_type_without_end_has_no_members() {
    for (from, to) in [
        ("uniqueIDRef=\"pair\"", "uniqueIDRef=\"image\""),
        ("upperLimit=\"2\"", "upperLimit=\"2000000000\""),
    ] {
        let xdd = Xdd::parse(&changed(XDC, from, to)).unwrap();
        let state = xdd.find("State").unwrap();
        assert_eq!((state.members.len(), &*state.type_name()), (0, "domain"));
    }
}
