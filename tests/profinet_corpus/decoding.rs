//! Every kind of frame that the device and its PLC send, as tshark reads it.

use std::collections::BTreeSet;

use cyclegate::unstable::profinet::wire::codec::Endian;
use cyclegate::unstable::profinet::wire::dcp::{Service, option};
use cyclegate::unstable::profinet::wire::rpc::{PacketType, call_body, operation};
use cyclegate::unstable::profinet::wire::uuid::Uuid;
use cyclegate::unstable::role::Disturbance;
use cyclegate::unstable::sim::World;

use crate::rig::*;
use crate::tool::*;
use crate::tshark;

/// Each case is a filter, and `field=value` pairs that the last frame to pass it must have.
pub fn assert_decodes(world: &World, cases: &[(&str, &'static str)]) {
    let folder = tempfile::tempdir().unwrap();
    let capture = folder.path().join("plc.pcapng");
    world.write_capture("plc", &capture).unwrap();
    // tshark's summary of a relation has no place for multicast frames, and it knows I&M4 only when read.
    let complaints = r#"_ws.malformed || (_ws.expert.severity >= warning
        && !(_ws.expert.message contains "IOCRType 3 undecoded")
        && !(pn_io.index == 0xaff4 && dcerpc.pkt_type == 0))"#;
    let mut wrong =
        tshark::fields(&capture, complaints, &["frame.number", "_ws.expert.message"]).concat();
    let pairs = |text: &'static str| text.split(' ').map(|pair| pair.split_once('=').unwrap());
    let numbers = tshark::last_frames(&capture, cases.iter().map(|(filter, _)| *filter));
    assert_eq!(numbers.len(), cases.len());
    let names = cases.iter().flat_map(|(_, text)| pairs(text)).map(|(name, _)| name);
    let names = Vec::from_iter(BTreeSet::from_iter(names.chain(["frame.number"])));
    let frames =
        tshark::fields(&capture, &format!("frame.number in {{{}}}", numbers.join(",")), &names);
    let column = |name| names.binary_search(&name).unwrap();
    for ((filter, text), number) in cases.iter().zip(&numbers) {
        let frame = frames.iter().find(|frame| frame[column("frame.number")] == *number);
        for (name, expected) in pairs(text) {
            let found = frame.map(|frame| frame[column(name)].trim_end());
            if found != Some(expected) {
                wrong.push(format!("{filter}: expected {name}={expected}, found {found:?}"));
            }
        }
    }
    assert!(wrong.is_empty(), "{wrong:#?}");
}

#[rustfmt::skip]
pub fn whole_life() {
    let mut world = running(&usual());
    for disturbance in [Disturbance::StopProgram, Disturbance::RunProgram] {
        world.peers.disturb("far", disturbance);
        world.run_for(ms(10));
    }
    world.peers.disturb("plc", Disturbance::StopProgram);
    world.run_for(ms(10));
    world.peers.shut_down();
    world.run_for(ms(10));
    assert_decodes(&world, &[
        ("pn_rt.frame_id == 0xfefe", "eth.dst=01:0e:cf:00:00:00 pn_dcp.response_delay=1 pn_dcp.suboption_device_nameofstation=gw-plc"),
        ("pn_rt.frame_id == 0xfeff", "pn_dcp.suboption_device_nameofstation=gw-plc pn_dcp.suboption_device_devicevendorvalue=cyclegate \
            pn_dcp.suboption_vendor_id=0xfffe pn_dcp.suboption_device_id=0x0001 pn_dcp.suboption_device_role=0x01 pn_dcp.suboption_ip_block_info=0"),
        ("pn_dcp.service_id == 4 && pn_dcp.service_type == 0", "pn_dcp.block_qualifier=0 pn_dcp.suboption_ip_ip=192.168.0.2 pn_dcp.suboption_ip_subnetmask=255.255.255.0"),
        ("pn_dcp.service_id == 4 && pn_dcp.service_type == 1", "pn_dcp.block_error=0"),
        ("arp && eth.src == 02:00:00:00:01:01", "arp.isgratuitous=1 arp.src.proto_ipv4=192.168.0.2"),
        ("pn_io.block_type == 0x0101", "pn_io.ar_properties=0x40000011 pn_io.cminitiator_station_name=cyclegate-plc pn_io.iocr_properties.rtclass=0x00000002,0x00000002 \
            pn_io.send_clock_factor=32,32 pn_io.data_hold_factor=200,200 pn_io.io_data_object.frame_offset=0,1,2,3,4 pn_io.iocs_frame_offset=6,0,1,2,3 \
            pn_io.submodule_data_length=0,0,0,2,2 pn_io.rta_retries=3"),
        ("pn_io.block_type == 0x8101", "pn_io.block_type=0x8101,0x8102,0x8102,0x8103,0x8106 pn_io.error_code=0x00 pn_io.cmresponder_macadd=02:00:00:00:01:01,02:00:00:00:01:01 \
            pn_io.frame_id=0x8000,0x8001,0x8000,0x8001 pn_io.maxalarmdatalength=200 pn_io.cminitiator_station_name=gw-plc udp.checksum.status=1"),
        ("pn_io.block_type == 0x0008", "pn_io.index=0xe040,0x802b,0x8071 pn_io.block_type=0x0008,0x0008,0x0200,0x0008,0x0250"),
        ("pn_io.block_type == 0x8008", "pn_io.index=0xe040,0x802b,0x8071 pn_io.error_code=0x00,0x00,0x00,0x00"),
        ("pn_io.block_type == 0x0110", "pn_io.control_command.prmend=1"),
        ("pn_io.block_type == 0x8110", "pn_io.control_command.done=1"),
        ("pn_io.block_type == 0x0112", "pn_io.control_command.applready=1 dcerpc.dg_if_id=dea00002-6c97-11d1-8271-00a02442df7d udp.dstport=34964"),
        ("pn_io.block_type == 0x8112", "pn_io.control_command.done=1"),
        ("pn_rt.frame_id == 0x8000", "vlan.priority=6 vlan.id=0 pn_rt.ds=0x35 pn_rt.transfer_status=0 pn_io.ioxs=0x80,0x80,0x80,0x80,0x80"),
        ("pn_rt.frame_id == 0x8001", "vlan.priority=6 pn_rt.ds=0x25"),
        ("pn_io.block_type == 0x0002 && pn_io.alarm_type == 11", "vlan.priority=5 pn_rt.frame_id=65025 pn_io.pdu_type.type=0x01 pn_io.tack=0x01 pn_io.alarm_type=0x000b \
            pn_io.slot_nr=0x0001 pn_io.subslot_nr=0x0001 pn_io.submodule_ident_number=0x00000001"),
        ("pn_io.block_type == 0x8002 && pn_io.alarm_type == 11", "pn_io.alarm_type=0x000b pn_io.slot_nr=0x0001 pn_io.error_code=0x00"),
        ("pn_io.pdu_type.type == 3", "pn_io.pdu_type.version=0x01 pn_io.window_size=1 pn_io.tack=0x00 pn_io.var_part_len=0x0000"),
        ("pn_io.block_type == 0x0114", "pn_io.control_command.release=1"),
        ("pn_io.block_type == 0x8114", "pn_io.control_command.done=1"),
        ("pn_io.pdu_type.type == 4", "pn_io.error_code=0xcf pn_io.error_code1=253 pn_io.error_code2=15"),
    ]);
}

#[rustfmt::skip]
pub fn answers_to_a_tool() {
    let (mut tool, mut request) = (Tool::alone(), plc_request(&usual()));
    tool.dcp(Service::Get, &[1, 1, 1, 2]);
    tool.set(option::NAME, 1, b"No Name");
    tool.arp_and_ping();
    tool.endian = Endian::Little;
    tool.look_up(None);
    request.iocrs[0].phase = 0;
    tool.connect(&request);
    (request.iocrs[0].phase, request.modules[1].ident) = (1, 7);
    tool.endian = Endian::Big;
    tool.connect(&request);
    for address in [(0, 1, 0xAFF0), (0, 0, 0xF840), (0, 0, 0xF821), (0, 0, 0xF000), (0, 0, 0xE000), (0, 0, 0xE002), (0, 0, 0xF841), (0, 1, 0x0001)] {
        tool.read(request.ar.uuid, address);
    }
    let unknown = tool.next_header(9);
    tool.packet(&unknown.of_kind(PacketType::Ping).packet(&[]));
    tool.packet(&unknown.packet(&call_body(&[], Endian::Big)));
    assert_decodes(&tool.world, &[
        ("pn_dcp.service_id == 3 && pn_dcp.service_type == 1", "pn_dcp.suboption_ip_mac_address=02:00:00:00:01:01 pn_dcp.suboption_ip_block_info=1 pn_dcp.suboption_ip_ip=192.168.0.2"),
        ("pn_dcp.block_error", "pn_dcp.block_error=3"),
        ("arp.opcode == 2", "arp.src.hw_mac=02:00:00:00:01:01"),
        ("icmp.type == 0", "icmp.checksum.status=1 icmp.ident=5"),
        ("epm && dcerpc.pkt_type == 2", "epm.num_ents=1 epm.proto.udp_port=34964 epm.proto.ip=192.168.0.2 epm.rc=0x00000000 \
            epm.uuid=dea00001-6c97-11d1-8271-00a02442df7d,8a885d04-1ceb-11c9-9fe8-08002b104860 epm.object=dea00000-6c97-11d1-8271-00010001fffe"),
        ("pn_io.error_code == 0xdb", "pn_io.error_decode=0x81 pn_io.error_code1=2 pn_io.error_code2=12"),
        ("pn_io.block_type == 0x8101", "pn_io.slot_nr=0x0001 pn_io.module_state=0x0001 pn_io.submodule_state.ident_info=0x0002"),
        ("pn_io.block_type == 0x0020", "pn_io.im_serial_number=020000000101 pn_io.order_id=cyclegate pn_io.im_hardware_revision=0x0001 pn_io.im_version_major=0x01 pn_io.im_supported=0x001e"),
        ("pn_io.block_type == 0x0030", "pn_io.block_type=0x8009,0x0030,0x0031,0x0032 pn_io.module_ident_number=0x00000001,0x00000001,0x00000001"),
        ("pn_io.block_type == 0x001a", "pn_io.number_of_apis=1"),
        ("pn_io.block_type == 0x0013", "pn_io.number_of_slots=3 pn_io.number_of_subslots=3,1,1"),
        ("pn_io.block_type == 0x0012", "pn_io.subslot_nr=0x0000,0x0001,0x8000,0x8001,0x0001,0x0001"),
        ("pn_io.index == 0xe002 && dcerpc.pkt_type == 2", "pn_io.block_type=0x8009,0x8104 pn_io.module_state=0x0001,0x0002"),
        ("pn_io.block_type == 0x0400", "pn_io.own_chassis_id=gw-plc pn_io.ip_address=192.168.0.2 pn_io.own_port_id=port-001 pn_io.number_of_peers=0 pn_io.link_state_link=0x01 pn_io.media_type=0x00000001"),
        ("pn_io.error_code == 0xde", "pn_io.error_decode=0x80 pn_io.error_code1=176"),
        ("dcerpc.pkt_type == 5", "dcerpc.dg_frag_len=0"),
        ("dcerpc.pkt_type == 6", "dcerpc.dg_status=0x1c010002"),
    ]);
}

#[rustfmt::skip]
pub fn fragments() {
    let mut tool = Tool::joining(running(&many_modules(120)));
    let header = tool.next_header(operation::READ_IMPLICIT);
    tool.packet(&header.packet(&call_body(&read_request(Uuid::NIL, (0, 0, 0xF000)), Endian::Big)));
    tool.packet(&header.fack(1));
    assert_decodes(&tool.world, &[
        ("pn_io.block_type == 0x0101", "dcerpc.fragment.count=5 pn_io.number_of_io_data_objects=123,0 pn_io.number_of_iocs=0,123"),
        ("dcerpc.pkt_type == 9 && ip.src == 192.168.0.2", "dcerpc.dg_frag_num=3 dcerpc.fack_serial_num=3 dcerpc.fack_window_size=1"),
        ("pn_io.block_type == 0x0013", "dcerpc.fragment.count=2 pn_io.number_of_slots=121"),
    ]);
}

#[rustfmt::skip]
pub fn in_a_line() {
    let line = "version = 1\n[networks.plc]\nprotocol = \"profinet\"\nrole = \"device\"\ninterface = [\"a\", \"b\"]\n\
                station_name = \"middle\"\nfragmentation = \"static-128\"";
    let mut tool = Tool::joining(running(line));
    let read = call_body(&read_request(Uuid::NIL, (0, 0x8002, 0x802A)), tool.endian);
    let header = tool.next_header(operation::READ_IMPLICIT);
    tool.packet(&header.packet(&read));
    assert_decodes(&tool.world, &[
        (
            "lldp.profinet.cm_mac_add == 02:00:00:00:01:01",
            "eth.src=06:00:00:00:01:01 lldp.port.id=port-001.middle lldp.time_to_live=20 lldp.mgn.addr.ip4=192.168.0.2 \
             lldp.profinet.rtc3_port_status.fragmentation=0x0001 lldp.ieee.802_3.pmd_mau_type=0x0010",
        ),
        // This answer is longer than a fragment, so Wireshark has had to join it.
        (
            "pn_io.peer_port_id && pn_rt.frag_status.more_follows == 0",
            "pn_io.own_port_id=port-002 pn_io.peer_port_id=port-001 pn_io.peer_chassis_id=behind \
             pn_io.peer_macadd=02:00:00:00:02:02 pn_io.mau_type=0x0010 pn_io.media_type=0x00000001",
        ),
    ]);
}
