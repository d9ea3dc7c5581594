//! Type 9 beside profinet-py, the kernel's TCP and UDP, and over a real socket.

use std::io::{Read, Write};
use std::net::{TcpStream, UdpSocket};
use std::sync::Arc;
use std::time::Duration;

use cyclegate::Value;
use cyclegate::unstable::gateway::{Gateway, Links, Options};
use cyclegate::unstable::port::Driver;
use cyclegate::unstable::role::Disturbance;
use cyclegate::unstable::sim::{World, peers_of};
use libtest_mimic::Trial;

use crate::http::get;
use crate::interop::{PROFINET_PY, SLEEP};
use crate::needs::{Need, trial};
use crate::process::{Process, cyclegate, eventually, output_of};
use crate::rig::{self, DEVICE_ADDRESS, HTTP, Rig};
use crate::type9_rig::{Link, PLC, VALVE, client, route, server};

pub fn all() -> Vec<Trial> {
    vec![
        trial("type9::the_demo_passes", &[], demo),
        trial(
            "type9::each_service_decodes_in_tshark",
            &[Need::Program("tshark")],
            crate::type9_tshark::each_service,
        ),
        rig::trial("type9::profinet_py_over_hse", &[PROFINET_PY], |rig| {
            profinet_py(rig, Link::Tcp)
        }),
        rig::trial("type9::profinet_py_over_h1", &[PROFINET_PY], |rig| profinet_py(rig, Link::H1)),
        rig::trial("type9::the_server_answers_the_kernels_tcp_and_udp", &[], kernel),
    ]
}

fn demo() {
    let output =
        output_of(&mut cyclegate(&["demo", "process-instruments", "--json", "--seconds", "0"]));
    let report: serde_json::Value = serde_json::from_str(&output).unwrap();
    assert_eq!((&report["ok"], report["steps"].as_array().unwrap().len()), (&true.into(), 5));
    assert!(report["gateway"]["networks"][1]["response_time"]["p50_us"].is_number(), "{report}");
}

fn start(rig: &Rig, toml: &str) -> (String, Process) {
    let file = rig.path("gateway.toml");
    std::fs::write(&file, toml).unwrap();
    let arguments = ["run", &file, "--driver", "xdp", "--state-dir", &rig.path("state")];
    let mut gateway = Process::start(cyclegate(&arguments).args(SLEEP));
    gateway.expect("the poll loop");
    (file, gateway)
}

fn profinet_py(rig: &Rig, link: Link) {
    let socket = rig.path("h1.sock");
    let instrument = format!("{VALVE}\n")
        .replace("\"f32\", status = true, name = \"sp\"", "\"u8\", name = \"sp\"");
    let toml = client(link, "cycle = \"50ms\"", &[&instrument]).replace("/run/h1.sock", &socket)
        + PLC
        + &route("field.a.pv", "plc.pv", "")
        + &route("plc.sp", "field.a.sp", "");
    let (file, mut gateway) = start(rig, &toml);

    // The instrument runs in this process, where its status can be changed.
    let config = peers_of(&World::config(&toml.replace("eth2", "io")), |it| it.name == "field");
    let links = Links::open(&config, Driver::Packet).unwrap();
    let field = Gateway::start(Arc::new(config), links, Options::default()).unwrap();
    field.write("field.a.pv", Value::Float(21.5)).unwrap();
    let mut plc = rig.start_profinet_py_of(&file);
    let good = format!("input {} good", 21.5_f32.to_bits());
    plc.expect(&good);
    field.disturb(0, Disturbance::RaiseError { peer: 0, code: 0x5000 });
    plc.expect("input 0 bad");
    eventually("the status says why", || {
        rig.network("field")["details"]["bad_variables"] == "a.pv: its status is bad (0x0C)"
    });
    assert!(
        get(HTTP, "/metrics")
            .1
            .contains("cyclegate_variables{network=\"field\",quality=\"bad\"} 1")
    );
    field.disturb(0, Disturbance::ClearError { peer: 0, code: 0x5000 });
    plc.expect(&good);
    if link != Link::H1 {
        return;
    }

    let read =
        cyclegate(&["read", "field.a.500/2", "--type", "f32", "--state-dir", &rig.path("state")]);
    assert!(output_of(&mut { read }).contains("21.5"));
    // The socket goes, and `simulate` serves it anew.
    gateway.catch_up();
    drop(field);
    gateway.expect("has no link");
    plc.send("33");
    let interface = format!("field=unix:{socket}");
    Process::start(&mut cyclegate(&[
        "simulate",
        &file,
        "--interface",
        &interface,
        "--seconds",
        "600",
    ]))
    .expect("field.a.sp = 33 (good)");
}

/// Each request is written out here, so that nothing of our own encoder is in it.
fn converse(mut exchange: impl FnMut(&[u8]) -> Vec<u8>) {
    let mut ask = |protocol: u8, service: u8, body: &[u8]| {
        let header = [1, 0x40, protocol, service, 0, 0, 0, 0, 0, 0, 0, 16 + body.len() as u8];
        let answer = exchange(&[&header, body, &[0, 0, 0, 9]].concat());
        assert_eq!(
            (answer[2], answer[3], answer.last()),
            (protocol + 1, service, Some(&9)),
            "{answer:x?}"
        );
        answer[12..answer.len() - 4].to_vec()
    };
    let terms = [[0; 4], [0, 0, 4, 0], [0, 0, 4, 0], [0, 0, 0, 30], [0; 4]];
    ask(0x04, 0x81, &[terms.as_flattened(), &[b' '; 32]].concat());
    ask(0x0C, 0xE0, &[&[3, 0, 0, 0, 0, 0, 0, 0][..], &[b' '; 32]].concat());
    assert!(ask(0x0C, 0x81, &[]).starts_with(b"cyclegate "));
    ask(0x0C, 0x83, &[0, 0, 0x02, 0x58, 0x80, 0x41, 0xAC, 0, 0]);
    eventually("the value comes back", || {
        ask(0x0C, 0x82, &[0, 0, 0x01, 0xF4]) == [0x80, 0x41, 0xAC, 0, 0]
    });
}

fn kernel(rig: &Rig) {
    let toml =
        server(Link::Tcp, VALVE).replace("eth2", "eth1").replace("192.168.9.1", DEVICE_ADDRESS);
    let _gateway = start(rig, &(toml + &route("field.sp", "field.pv", "")));
    let (address, patience) = ((DEVICE_ADDRESS, 1090), Some(Duration::from_secs(60)));
    let mut stream = TcpStream::connect(address).unwrap();
    stream.set_read_timeout(patience).unwrap();
    converse(|request| {
        let mut answer = vec![0; 12];
        stream.write_all(request).and_then(|()| stream.read_exact(&mut answer)).unwrap();
        answer.resize(answer[11].into(), 0);
        stream.read_exact(&mut answer[12..]).unwrap();
        answer
    });
    drop(stream);
    eventually("the client is gone", || rig.network("field")["peers"][0]["losses"] == 1);

    let socket = UdpSocket::bind("192.168.0.1:0").unwrap();
    socket.connect(address).and_then(|()| socket.set_read_timeout(patience)).unwrap();
    converse(|request| {
        let mut answer = [0; 1500];
        let len = socket.send(request).and_then(|_| socket.recv(&mut answer)).unwrap();
        answer[..len].to_vec()
    });
}
