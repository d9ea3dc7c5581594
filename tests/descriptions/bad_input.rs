use cyclegate::unstable::powerlink::description::Xdd;
use cyclegate::unstable::profinet::description::Gsdml;

use crate::{GSDML, XDC, changed};

fn error(octets: &[u8]) -> String {
    Gsdml::parse(octets).unwrap_err().to_string()
}

#[test]
fn every_encoding_gives_the_same_model_whatever_is_declared() {
    let expected = Gsdml::parse(GSDML.as_bytes()).unwrap();
    assert_eq!(expected.vendor_name, "Müller Wägetechnik");
    for declared in ["UTF-8", "ISO-8859-1", "UTF-16"] {
        let text = GSDML.replace("UTF-8", declared).replace('\n', "\r\n");
        let mut files = vec![text.chars().map(|c| c as u8).collect()];
        for text in [format!("\u{FEFF}{text}"), text] {
            files.push(text.encode_utf16().flat_map(u16::to_le_bytes).collect());
            files.push(text.encode_utf16().flat_map(u16::to_be_bytes).collect());
            files.push(text.into_bytes());
        }
        for file in files {
            assert_eq!(Gsdml::parse(&file).unwrap(), expected, "{declared} {:?}", &file[..4]);
        }
    }
}

#[test]
fn what_is_not_well_formed_has_a_line_and_a_cause() {
    for (file, start, cause) in [
        (changed(GSDML, "</DeviceIdentity>", "</Identity>"), "line 7: ", "'DeviceIdentity'"),
        (changed(GSDML, "Müller W", "Müller & W"), "line 6: ", "entity reference"),
        (changed(GSDML, "?>\n", "?>\nstray\n"), "line 2: ", "`stray` stands where a tag should"),
        (Vec::from_iter(GSDML.lines().take(3)).join("\n").into(), "line 3: ", "the file ends"),
        (changed(GSDML, "0x1234", "many"), "line 4: ", "no valid VendorID"),
        (XDC.into(), "line 2: ", "not a GSDML file"),
    ] {
        let error = error(&file);
        assert!(error.starts_with(start) && error.contains(cause), "{error}");
    }
}

#[test]
fn entities_are_refused_but_a_plain_doctype_is_not() {
    let with = |doctype| changed(GSDML, "?>\n", &format!("?>\n<!DOCTYPE a{doctype}>"));
    assert!(Gsdml::parse(&with(" SYSTEM \"absent.dtd\"")).is_ok());
    for entities in
        [" [<!ENTITY b SYSTEM \"absent.txt\">]", " [<!ENTITY b \"x\"><!ENTITY c \"&b;&b;\">]"]
    {
        assert_eq!(error(&with(entities)), "line 2: entity declarations are not read");
    }
}

#[test]
fn each_limit_is_named() {
    let with = |extra: String| changed(GSDML, "<ProfileBody>", &(extra + "<ProfileBody>"));
    let nested = |depth| with("<a>".repeat(depth) + &"</a>".repeat(depth));
    assert!(Gsdml::parse(&nested(63)).is_ok());
    let attributes = |name, count| {
        with(format!("<a {}/>", String::from_iter((0..count).map(|n| format!("{name}{n}='u' ")))))
    };
    let record = "<ParameterRecordDataItem Index='1' Length='16000000'/>".repeat(100);
    for (file, limit) in [
        (nested(64), "line 3: elements are nested deeper than the limit of 64"),
        (nested(100_000), "limit of 64"),
        (attributes("b", 257), "256 attributes"),
        (attributes("xmlns:b", 33), "32 namespace prefixes"),
        (changed(GSDML, "</RecordDataList>", &(record + "</RecordDataList>")), "128 MiB"),
    ] {
        assert!(error(&file).contains(limit), "{}", error(&file));
    }
    let large = tempfile::NamedTempFile::new().unwrap();
    large.as_file().set_len((64 << 20) + 1).unwrap();
    assert!(Xdd::load(large.path()).unwrap_err().cause.contains("64 MiB"));
}

#[test]
fn no_odd_attribute_value_breaks_a_reader() {
    let odd = ["", "0", "-1", "255", "65535", "-170141183460469231731687303715884105728", "é"];
    let variants = |text: &'static str| {
        let starts = text.match_indices("=\"").map(|(at, _)| at + 2).skip(2);
        starts.flat_map(move |start| {
            let end = start + text[start..].find('"').unwrap();
            odd.map(|value| [&text[..start], value, &text[end..]].concat())
        })
    };
    for gsdml in variants(GSDML).filter_map(|text| Gsdml::parse(text.as_bytes()).ok()) {
        let records = gsdml.modules.iter().flat_map(|it| &it.submodules).flat_map(|it| &it.records);
        for record in records {
            assert!(
                record.parameters.iter().all(|it| it.octets().end <= record.default_octets.len())
            );
        }
    }
    for xdd in variants(XDC).map(|text| Xdd::parse(text.as_bytes()).unwrap()) {
        assert!(xdd.configuration().writes.iter().all(|write| xdd.entry(write.address).is_some()));
    }
}
