//! What the device sends beyond one PLC's ordinary connection, as tshark reads it.

use cyclegate::unstable::profinet::wire::connect::SUPERVISOR_AR;
use cyclegate::unstable::profinet::wire::control::Command;
use cyclegate::unstable::profinet::wire::dcp::{Service, option};
use cyclegate::unstable::profinet::wire::uuid::Uuid;

use crate::bench::*;
use crate::decoding::assert_decodes;
use crate::rig::*;
use crate::scenes::*;

#[rustfmt::skip]
pub fn relations() {
    let (mut bench, whole) = Bench::usual("controllers = 2\nsupervisor = true\nmulticast = true\nrt_class_udp = true\npull_lost_modules = true");
    let (mut request, mut blocks) = with_multicast(&whole);
    (request.ar.properties, blocks[51]) = (request.ar.properties | 8, blocks[51] | 8);
    let plc = bench.connect(11, &request, &blocks);
    bench.control(plc, Command::PrmEnd);
    bench.run(110);
    bench.start(12, &over_udp(request_for(&whole, 12, &[1])));
    let mut taking = request_for(&whole, 13, &[1]);
    taking.ar.kind = SUPERVISOR_AR;
    let supervisor = bench.start(13, &taking);
    bench.control(supervisor, Command::Release);
    bench.run(5);
    bench.end_plug(plc);
    bench.run(5);
    for on in [false, true] {
        switch_far_plc(&mut bench, on);
    }
    bench.control(plc, Command::PrmBegin);
    bench.control(1, Command::Release);
    bench.tool.at(14).connect(&access_request(&whole, 14));
    bench.tool.at(15).connect(&access_request(&whole, 15));
    for address in [(0, 0, 0xF820), (0, 0, 0xF830), (1, 1, 0x8028), (2, 1, 0x8029)] {
        bench.tool.read(Uuid::NIL, address);
    }
    assert_decodes(&bench.tool.world, &[
        ("pn_io.block_type == 0x0106", "pn_io.provider_station_name=sensor pn_io.mci_timeout_factor=1 pn_io.iocr_multicast_mac_add=00:00:00:00:00:00,00:00:00:00:00:00,01:0e:cf:00:02:05,01:0e:cf:00:02:05"),
        ("pn_io.block_type == 0x8101 && ip.dst == 192.168.0.11", "pn_io.iocr_type=0x0001,0x0002,0x0003,0x0004"),
        ("pn_rt.frame_id == 0xbc01", "eth.dst=01:0e:cf:00:02:05 vlan.priority=6"),
        ("pn_rt.frame_id == 0xfefe", "eth.src=02:00:00:00:01:01 pn_dcp.suboption_device_nameofstation=sensor"),
        ("pn_io.block_type == 2 && pn_io.alarm_type == 13", "pn_io.slot_nr=0x0002 pn_io.channel_error_type=0x8005"),
        ("pn_io.block_type == 0x8101 && ip.dst == 192.168.0.12", "pn_io.submodule_state.ar_info=0x0003 pn_io.cmresponder_udprtport=0x8892"),
        ("pn_rt.frame_id == 0xc000 && ip.src == 192.168.0.2", "udp.srcport=34962 udp.dstport=34962 udp.length=26 vlan.priority=6 pn_rt.ds=0x35"),
        ("pn_io.pdu_type.type == 4 && udp", "ip.dst=192.168.0.12 vlan.priority=5 pn_io.error_code2=15"),
        ("pn_io.block_type == 2 && pn_io.alarm_type == 8", "eth.dst=02:00:00:00:09:0b pn_io.slot_nr=0x0001"),
        ("pn_io.block_type == 2 && pn_io.alarm_type == 9", "eth.dst=02:00:00:00:09:0b pn_io.alarm_specifier.sequence=0x0002"),
        ("pn_io.block_type == 0x8111", "pn_io.control_alarm_sequence_number=0x0002 pn_io.control_command.done=1"),
        ("pn_io.block_type == 0x0113", "pn_io.control_alarm_sequence_number=0x0002 pn_io.control_command.applready=1"),
        ("pn_io.block_type == 2 && pn_io.alarm_type == 3", "pn_io.slot_nr=0x0002 pn_io.subslot_nr=0x0001"),
        ("pn_io.block_type == 2 && pn_io.alarm_type == 4", "pn_io.slot_nr=0x0002 pn_io.submodule_ident_number=0x00000001"),
        ("pn_io.block_type == 0x0018", "pn_io.number_of_ars=2 pn_io.cminitiator_station_name=plc-11,plc-14 pn_io.ar_type=0x0001,0x0006 pn_io.frame_id=0x8000,0x8001,0xbc01,0xbc02"),
        ("pn_io.block_type == 0x0019", "pn_io.number_of_log_entries=1 pn_io.error_code=0x00,0xdb pn_io.error_code2=0,4"),
        ("pn_io.block_type == 0x0015", "pn_io.length_data=2 pn_io.ioxs=0x80"),
        ("pn_io.block_type == 0x0016", "pn_io.substitute_active_flag=0x0001 pn_io.length_data=2 pn_io.substitutionmode=0x0000"),
        ("pn_io.block_type == 0x0118", "pn_io.control_command.prmbegin=1"),
        ("pn_io.block_type == 0x8118", "pn_io.control_command.done=1"),
        ("pn_io.block_type == 0x8101 && ip.dst == 192.168.0.14", "pn_io.block_type=0x8101 pn_io.ar_type=0x0006"),
    ]);
}

#[rustfmt::skip]
pub fn records_and_services() {
    let mut bench = with_alarm("rising");
    pulse(&mut bench);
    bench.control(0, Command::PrmBegin);
    let physical = [((0, 0x8000, 0x8090), fast_start_up()), ((0, 0x8001, 0x802B), expecting_a_switch())];
    for (address, record) in tags().map(|(index, record)| ((0, 1, index), record)).into_iter().chain(physical) {
        assert_eq!(bench.write(11, address, &record), 0);
        bench.tool.read(Uuid::NIL, address);
    }
    bench.control(0, Command::PrmEnd);
    introduce(&mut bench, "other", "port-002");
    bench.run(40);
    for address in [(0, 0x8001, 0x8072), (0, 0, 0xF842), (0, 0, 0xF80C)] {
        bench.tool.read(Uuid::NIL, address);
    }
    let remote = |table: &[u32], column| [&[1, 0, 8802, 1, 1, 2, 1], table, &[column]].concat();
    let names = [remote(&[4, 1, 1], 5), remote(&[4, 1, 1], 7), remote(&[4, 2, 1], 3), vec![1, 3, 6, 1, 2, 1, 1, 6]];
    ask(&mut bench.tool, &snmp_request(0, GET_NEXT, [0, 0], &names.each_ref().map(Vec::as_slice)));
    bench.world().gateway.restart();
    bench.world().run_for(ms(60));
    bench.tool.set(option::DHCP_CLIENT_ID, 0, &[61, 1, 0]);
    lease(bench.world(), 40);
    bench.tool.dcp(Service::Get, &[1, 2, 3, 61]);
    assert_decodes(&bench.tool.world, &[
        ("pn_io.block_type == 1", "vlan.priority=6 pn_io.alarm_type=0x0002 pn_io.slot_nr=0x0001 pn_io.user_structure_identifier=0x0001"),
        ("pn_io.block_type == 0x0021 && dcerpc.pkt_type == 2", "pn_io.im_tag_function=press"),
        ("pn_io.block_type == 0x0024 && dcerpc.pkt_type == 2", "pn_io.block_length=60,56"),
        ("pn_io.block_type == 0x0600 && dcerpc.pkt_type == 2", "pn_io.index=0xf842 pn_io.fs_hello_interval=30 pn_io.fs_hello_retry=2 pn_io.fs_hello_delay=50 pn_io.peer_chassis_id=switch"),
        ("pn_io.block_type == 2 && pn_io.alarm_type == 14", "pn_io.subslot_nr=0x8001 pn_io.channel_error_type=0x8001 pn_io.ext_channel_error_type8001=0x8000"),
        ("pn_io.block_type == 0x0010", "pn_io.channel_error_type=0x8001"),
        ("pn_io.block_type == 0x0251", "pn_io.block_length=60,28 pn_io.ifInErrors=0x00000000"),
        ("snmp.get_response_element", "snmp.error_status=0 snmp.name=1.0.8802.1.1.2.1.4.1.1.5.0.1.1,1.0.8802.1.1.2.1.4.1.1.7.0.1.1,\
            1.0.8802.1.1.2.1.4.2.1.3.0.1.1.1.4.192.168.0.77,1.3.6.1.2.1.1.6.0 snmp.value.octets=6f74686572,706f72742d303032,68616c6c2032"),
        ("pn_dcp.service_id == 6", "eth.dst=01:0e:cf:00:00:01 pn_dcp.suboption_device_nameofstation=gw-plc pn_dcp.suboption_ip_ip=192.168.0.2 pn_dcp.deviceinitiative_value=1"),
        ("dhcp.option.dhcp == 1", "ip.src=0.0.0.0 dhcp.hw.mac_addr=02:00:00:00:01:01 dhcp.option.hostname=gw-plc dhcp.client_id.undef=gw-plc"),
        ("dhcp.option.dhcp == 3", "dhcp.option.requested_ip_address=192.168.0.40 dhcp.option.dhcp_server_id=192.168.0.1"),
        ("pn_dcp.service_id == 3 && pn_dcp.service_type == 1", "pn_dcp.suboption_ip_block_info=2 pn_dcp.suboption_ip_ip=192.168.0.40 pn_dcp.suboption_dhcp_option_code=61"),
    ]);
}
