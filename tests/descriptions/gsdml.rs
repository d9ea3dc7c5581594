use cyclegate::Value;
use cyclegate::unstable::profinet::description::{Gsdml, Setting, Submodule};

use crate::{GSDML, changed};

fn scale() -> Gsdml {
    Gsdml::parse(GSDML.as_bytes()).unwrap()
}

fn cell() -> Submodule {
    scale().modules[0].submodules[0].clone()
}

fn number(number: i128) -> Setting {
    Setting::Value(Value::Integer(number))
}

#[test]
fn the_device_has_its_identity_timing_and_diagnoses() {
    let gsdml = scale();
    assert_eq!((gsdml.vendor_id, gsdml.device_id, gsdml.warnings.len()), (0x1234, 0x42, 0));
    let point = gsdml.access_point("Scale head").unwrap();
    assert_eq!(
        (point.instance, point.min_device_interval, point.max_output_len),
        (3, 64, Some(32))
    );
    assert_eq!(point.timing.send_clocks.to_string(), "32 64");
    assert_eq!(point.rt_classes, [1, 3]);
    assert_eq!((point.legacy_startup, point.advanced_startup), (false, true));
    let words = |extended| gsdml.diagnoses.words(0, 256, extended).unwrap();
    assert_eq!([words(Some(2)), words(Some(3))], ["Cell fault: no supply", "Cell fault"]);
}

#[test]
fn what_is_plugged_by_default_includes_the_system_submodules() {
    let gsdml = scale();
    let mut plugged = Vec::new();
    for (slot, module) in gsdml.default_modules(&gsdml.access_points[0]) {
        let submodules = gsdml.default_submodules(module).into_iter();
        plugged.extend(submodules.map(|(subslot, submodule)| (slot, subslot, submodule.ident)));
    }
    let expected = [
        (0, 1, 1),
        (0, 0x8000, 0x8000),
        (0, 0x8001, 0x8001),
        (1, 1, 0x21),
        (2, 1, 0x21),
        (4, 3, 0x31),
    ];
    assert_eq!(plugged, expected);
}

#[test]
fn a_module_is_found_by_any_of_its_names_but_only_where_it_is_allowed() {
    let gsdml = scale();
    let point = &gsdml.access_points[0];
    for name in ["cell", "Load cell", "load_cell", "0x20"] {
        assert_eq!(gsdml.module(point, 3, name).unwrap().ident, 0x20, "{name}");
    }
    assert_eq!(gsdml.module(point, 4, "cell").unwrap_err().fix, "plug it into slot 1..3");
    assert_eq!(gsdml.module(point, 1, "Laod cell").unwrap_err().fix, "did you mean `Load cell`?");
    assert_eq!(gsdml.submodule(&gsdml.modules[1], 2, "lamp").unwrap().api, 19969);
    assert!(gsdml.submodule(&gsdml.modules[1], 1, "lamp").is_err());
}

#[test]
fn data_items_have_types_places_and_unique_keys() {
    let cell = cell();
    let items = cell
        .inputs
        .iter()
        .map(|it| format!("{} {} {}", it.key, it.field.data_type, it.field.bit_offset));
    assert_eq!(
        Vec::from_iter(items),
        ["Gross_weight_kg f32 0", "Status u16 32", "Status_2 bytes[3] 48"]
    );
    // The word is big endian, so its low bits are in its second octet.
    let bits = cell.inputs[1].bits.iter().map(|bit| (&*bit.key, bit.field.bit_offset));
    assert_eq!(Vec::from_iter(bits), [("Stable", 40), ("Ueberlast", 33)]);
    assert_eq!((cell.input_len(), cell.output_len()), (9, 2));
}

#[test]
fn records_are_constants_then_defaults_then_overrides() {
    let defaults = vec![0b0111_0011, 0xFF, 0xFF, 0xFE, b'k', b'g', 0, 0xAA];
    assert_eq!(cell().build_records(&[]).unwrap(), [(9, vec![0, 3]), (7, defaults)]);
    let overrides = [
        ("auto_zero", Setting::Value(Value::Bool(true))),
        ("Range", Setting::Text("-10 kg".into())),
        ("Offset", number(500)),
        ("Unit", Setting::Text("t".into())),
    ];
    let built = cell().build_records(&overrides).unwrap();
    assert_eq!(built[1].1, [0b1111_0101, 0xFF, 0x01, 0xF4, b't', 0, 0, 0xAA]);
}

#[test]
fn a_wrong_override_is_refused_with_what_would_do() {
    let ranges = "it takes 1..2 (1 \"+10 kg\", 2 \"-10 kg\")";
    for (name, setting, fix) in [
        ("Offset", number(101), "it takes -100..100 500"),
        ("Range", Setting::Text("1 t".into()), ranges),
        ("Range", Setting::Value(Value::Float(1.5)), ranges),
        ("Auto zero", number(2), "it takes 0..1"),
        ("Unit", Setting::Text("gram".into()), "it takes a text of up to 3 ASCII characters"),
        ("Layout", number(4), "remove this setting"),
        ("Ofset", number(1), "did you mean `Offset`?"),
    ] {
        let (position, refusal) =
            cell().build_records(&[("Offset", number(1)), (name, setting)]).unwrap_err();
        assert_eq!((position, &*refusal.fix), (1, fix));
    }
}

#[test]
fn schema_violations_cost_only_the_part_at_fault() {
    for (from, to, warning) in [
        ("ModuleItemTarget=\"rack\"", "ModuleItemTarget=\"gone\"", "refers to `gone`"),
        ("ByteOffset=\"2\"", "ByteOffset=\"7\"", "no place in its record"),
        ("BitLength=\"3\"", "BitLength=\"255\"", "no place in its record"),
        ("DefaultValue=\"-2\"", "DefaultValue=\"70000\"", "cannot hold"),
        ("<Const ", "<Const ByteOffset=\"99\" ", "cut off"),
        ("Length=\"8\"", "Length=\"4294967295\"", "16 MiB"),
        (
            "MinDeviceInterval=\"64\"",
            "MinDeviceInterval=\"fast\"",
            "line 11: DeviceAccessPointItem",
        ),
        ("\"Float32\"", "\"Quaternion\"", "its submodule is left out"),
    ] {
        let gsdml = Gsdml::parse(&changed(GSDML, from, to)).unwrap();
        assert!(
            matches!(&gsdml.warnings[..], [only] if only.contains(warning)),
            "{:?}",
            gsdml.warnings
        );
        assert_eq!(gsdml.modules.len(), 2);
    }
    let unknown = changed(GSDML, "<ModuleList>", "<Novelty a=\"1\"><B/></Novelty><ModuleList>");
    assert_eq!(Gsdml::parse(&unknown).unwrap(), scale());
}
