//! Each service on `hse`, as Wireshark reads it.

use std::collections::BTreeSet;

use cyclegate::unstable::sim::World;
use cyclegate::unstable::type9::wire::hse::{Body, Message};
use cyclegate::unstable::type9::wire::*;

use crate::process::{command, output_of};
use crate::type9_rig::{Link, NET, ms, route, server};
use crate::type9_stranger::{Stranger, at};

const LISTS: &str = r#"tag = "GW-1"
password = 7
cycle = "2s"
inputs = [{ index = 500, type = "f32", status = true, name = "pv" },
    { index = 501, type = "u16", update = "report" },
    { index = 502, sub_index = 3, type = "u8", update = "report" }]
outputs = [{ index = 600, type = "f32", status = true, name = "sp" }]"#;

/// Each line's fields are in one message. Wireshark shows a value as `data`.
const EXPECTED: &str = "
fda.open_sess.req.max_msg_len=1400 fda.open_sess.req.inactivity_close_time=60 hdr.ver=1
fda.open_sess.rsp.max_msg_len=1400 fda.open_sess.rsp.inactivity_close_time=10 fda.open_sess.rsp.pd_tag=GW-1
fda.idle.req=1
fda.idle.rsp=1
fms.init.req.conn_opt=3 fms.init.req.passwd_and_access_grps_calling=1794 fms.init.req.access_protection_supported_calling=255
fms.init.rsp.ver_od_called=1 fms.init.rsp.prof_num_called=0
fms.init.err.err_class=11 fms.init.err.err_code=5
fms.status.req=1 trailer.invoke_id=0
fms.status.rsp.logical_status=0 fms.status.rsp.physical_status=0 fms.status.rsp.local_detail=0
fms.id.req=1 trailer.invoke_id=1
fms.id.rsp.vendor_name=cyclegate fms.id.rsp.model_name=gateway trailer.invoke_id=1
fms.get_od.req.all_attrs=255 fms.get_od.req.start_idx_flag=255 fms.get_od.req.idx=502
fms.get_od.rsp.more_follows=0 fms.get_od.rsp.num_of_obj_desc=2
fms.get_od.err.err_class=6 fms.get_od.err.err_code=7
fms.write.req.idx=600 data=80:41:ac:00:00
fms.write.rsp=1 trailer.invoke_id=4
fms.read.req.idx=500
fms.read.rsp=1 data=80:41:ac:00:00 trailer.invoke_id=5
fms.write_with_subidx.req.idx=600 fms.write_with_subidx.req.subidx=2 data=3f:80:00:00
fms.write_with_subidx.rsp=1 trailer.invoke_id=6
fms.read_with_subidx.req.idx=500 fms.read_with_subidx.req.subidx=2
fms.read_with_subidx.rsp=1 data=3f:80:00:00
fms.read.err.err_class=6 fms.read.err.err_code=7
fms.write_with_subidx.err.err_class=6 fms.write_with_subidx.err.err_code=3
fms.start.err.pi_state=3 fms.start.err.err_class=5 fms.start.err.err_code=1
fms.stop.req.idx=100
fms.stop.rsp=1
fms.resume.req.idx=100
fms.resume.rsp=1
fms.reset.req.idx=100
fms.reset.rsp=1
fms.start.req.idx=100
fms.start.rsp=1
fms.info_report.req.idx=501 data=00:00
fms.info_report_with_subidx.req.idx=502 fms.info_report_with_subidx.req.subidx=3 data=00
fms.id.err.err_class=9 fms.id.err.err_code=5
fms.abort.req.abort_id=1 fms.abort.req.reason_code=8
";

fn play(world: &mut World, link: Link) {
    let credentials = Credentials { password: 7, groups: 2 };
    let mut client = Stranger::connected(world, link, 0, credentials);
    let attributes = |selection| Request::GetAttributes { is_long: true, selection };
    let requests = [
        Request::Status,
        Request::Identify,
        attributes(Selection::From(502)),
        attributes(Selection::Index(499)),
        Request::Write(at(600, None), vec![0x80, 0x41, 0xAC, 0, 0]),
        Request::Read(at(500, None)),
        Request::Write(at(600, Some(2)), vec![0x3F, 0x80, 0, 0]),
        Request::Read(at(500, Some(2))),
        Request::Read(at(499, None)),
        Request::Write(at(500, Some(1)), vec![0]),
    ];
    let commands = [
        Command::Start,
        Command::Stop,
        Command::Resume,
        Command::Stop,
        Command::Reset,
        Command::Start,
    ];
    let commands = commands.map(|command| Request::Program(command, Key::Index(100)));
    for (invoke, request) in (0..).zip(requests.into_iter().chain(commands)) {
        client.send(world, Pdu::Request(invoke, request));
    }
    client.send_octets(world, &Message::of(Body::Idle).encode().unwrap());
    world.run_for(ms(2000));
    client.send(world, Pdu::Response(1, Response::Write));

    Stranger::new(world, link, 1).initiate(world, Credentials { password: 8, groups: 0 });
    let mut small = Stranger::new(world, link, 2);
    small.max_len = 100;
    small.initiate(world, credentials);
    small.send(world, Pdu::Request(1, Request::Identify));
    small.send(world, Pdu::Abort(Abort::new(Detector::USER, Reason::NORMAL)));
}

pub fn each_service() {
    let mut world =
        World::without_peers(&(server(Link::Udp, LISTS) + &route("field.sp", "field.pv", "")));
    [Link::Udp, Link::Tcp].into_iter().for_each(|link| play(&mut world, link));
    let scratch = tempfile::tempdir().unwrap();
    let capture = scratch.path().join("hse.pcapng");
    world.write_capture(NET, &capture).unwrap();
    let pdml = output_of(command("tshark", &["-n", "-T", "pdml", "-r"]).arg(capture));
    for sign in ["ff.unknown", "_ws.malformed", "tcp.analysis.lost_segment"] {
        assert!(!pdml.contains(sign), "{sign}");
    }
    let field = |line: &str| {
        let attribute = |start| Some(line.split_once(start)?.1.split_once('"')?.0);
        let name = attribute(" name=\"")?.trim_start_matches("ff.").replace("data.data", "data");
        let value = attribute(" show=\"").unwrap_or_default().trim();
        let number = value.strip_prefix("0x").and_then(|hex| u64::from_str_radix(hex, 16).ok());
        Some(format!("{name}={}", number.map_or(value.into(), |it| it.to_string())))
    };
    let packets: Vec<BTreeSet<String>> =
        pdml.split("<packet>").map(|it| it.lines().filter_map(field).collect()).collect();
    for transport in ["udp=", "tcp="] {
        for line in EXPECTED.trim().lines() {
            let has_all = |packet: &BTreeSet<String>| {
                line.split(' ').chain([transport]).all(|it| packet.contains(it))
            };
            assert!(packets.iter().any(has_all), "no {transport} packet has {line}");
        }
    }
}
