//! Each mistake in a configuration gets its cause and its fix.

use cyclegate::unstable::config::Config;

use crate::rig::*;

#[track_caller]
fn assert_refused(toml: &str, words: &[&str]) {
    let problems = Config::parse("test.toml", toml).err().expect(toml).to_string();
    assert!(words.iter().all(|it| problems.contains(it)), "{words:?} in {problems}");
}

fn inputs(count: usize, keys: &str) -> String {
    let entry = |n| format!("{{ index = {}, type = \"f32\", status = true{keys} }}", 500 + n);
    format!("inputs = [{}]", (0..count).map(entry).collect::<Vec<_>>().join(", "))
}

#[test]
fn a_wrong_variable_is_refused() {
    for (entries, words) in [
        (r#"{ index = 1, type = "f64" }"#, "no such type"),
        (r#"{ index = 1, type = "text" }"#, "no such type"),
        (r#"{ index = 1, type = "u8[2]" }"#, "no such type"),
        (r#"{ index = 1, type = "bytes[101]" }"#, "up to 100"),
        (r#"{ index = 65535, type = "u8" }"#, "from 1 to 65534"),
        (r#"{ index = 1, sub_index = 0, type = "u8" }"#, "from 1 to 254"),
        (r#"{ index = 1, sub_index = 2, type = "u8", status = true }"#, "remove `sub_index`"),
        (r#"{ index = 1, type = "u8" }, { index = 1, type = "u8", name = "x" }"#, "listed already"),
        (r#"{ index = 1, type = "u8", name = "online" }"#, "is taken"),
        (
            r#"{ index = 1, type = "u8", update = "subscribe", endpoint = 32 }"#,
            "endpoint is in use",
        ),
        (r#"{ index = 1, type = "u8", update = "pol" }"#, "did you mean `poll`"),
        (r#"{ type = "u8" }"#, "`index` is missing"),
    ] {
        assert_refused(&client(Link::H1, "", &[&format!("inputs = [{entries}]")]), &[words]);
    }
    let overlapping = r#"inputs = [{ index = 500, type = "u8" }]
        outputs = [{ index = 500, sub_index = 1, type = "u8" }]"#;
    assert_refused(&server(Link::Udp, overlapping), &["listed already"]);
    assert_refused(&server(Link::Udp, r#"inputs = [{ index = 100, type = "u8" }]"#), &["from 101"]);
}

#[test]
fn a_wrong_address_or_interface_is_refused() {
    let (hse, h1) = (client(Link::Udp, "", &["", ""]), client(Link::H1, "", &["", ""]));
    for (toml, from, to, words) in [
        (&hse, "9.12", "9.11", "`a` has this address"),
        (&hse, "9.12", "8.12", "in the subnet of 192.168.9.1/24"),
        (&hse, "9.12", "9.1", "no other host"),
        (&hse, "/24", "", "with a prefix"),
        (&hse, "eth2", "unix:/run/h1.sock", "needs an Ethernet card"),
        (&hse, "link = \"hse\"", "", "`link` is missing"),
        (&h1, "= 33", "= 32", "`a` has this address"),
        (&h1, "= 33", "= 16", "the gateway has this address"),
        (&h1, "unix:/run/h1.sock", "eth2", "needs a socket"),
        (&h1, "/run/", "", "write a path from `/`"),
        (&h1, "address = 16", "ip = \"10.0.0.1/8\"", "unknown key `ip`"),
    ] {
        assert_refused(&toml.replace(from, to), &[words]);
    }
    assert_refused(&client(Link::Udp, "", &[]), &["`instruments` is missing"]);
    assert_refused(&(server(Link::Udp, "") + &PLC.replace("eth1", "unix:/a")), &["Ethernet card"]);
}

#[test]
fn a_cycle_that_the_link_cannot_keep_is_refused() {
    assert!(Config::parse("", &client(Link::H1, "", &[&inputs(12, "")])).is_ok());
    assert_refused(
        &client(Link::H1, "", &[&inputs(13, "")]),
        &["busy for 254.", "lengthen `cycle`"],
    );
    assert_refused(
        &client(Link::Udp, "", &[&inputs(126, "")]),
        &["the requests to `a` take 252ms"],
    );
    let crowd = |keys| client(Link::Udp, keys, &[inputs(100, "").as_str(); 5]);
    assert_refused(&crowd(""), &["2005 frames a second", "`background_limit = 2507`"]);
    assert!(Config::parse("", &crowd("background_limit = 2507")).is_ok());
    assert_refused(&client(Link::Udp, "cycle = \"60s\"", &[&inputs(4097, "")]), &["at most 4096"]);
}

#[test]
fn a_wrong_route_or_request_is_refused() {
    let request = |from: &str, to: &str, more: &str| {
        format!("[[requests]]\nfrom = \"{from}\"\nto = \"{to}\"\ntype = \"u16\"\n{more}\n")
    };
    let (client, server) =
        (client(Link::Udp, "", &[TRANSMITTER]) + PLC, server(Link::Udp, TRANSMITTER) + PLC);
    for (network, more, words) in [
        (&client, route("field.a.pw", "plc.x", ""), "did you mean `pv`"),
        (&client, route("field.zz.pv", "plc.x", ""), "no instrument `zz`"),
        (&client, request("plc.x", "field.a.1F4", ""), "in decimal"),
        (&client, request("plc.x", "field.a.program/900", ""), "type u8"),
        (&client, request("field.x", "plc.100", ""), "make no requests"),
        (&server, route("plc.x", "field.x", "type = \"f64\""), "no variable of type f64"),
        (&server, request("field.x", "plc.100", "at = 500"), "something at index 500"),
        (&server, request("field.x", "plc.100", "at = 5"), "from 101 to 65534"),
        (&server, request("plc.x", "field.500", ""), "have no variables"),
    ] {
        assert_refused(&(network.clone() + &more), &[words]);
    }
    assert!(Config::parse("", &(client + &route("field.a.500", "plc.x", ""))).is_ok());
}
