//! Class 3 Connects and schedule records: real controllers', and our own.

use std::path::Path;

use cyclegate::unstable::profinet::wire::codec::Reader;
use cyclegate::unstable::profinet::wire::connect::ConnectRequest;
use cyclegate::unstable::profinet::wire::record::{index, split_writes, take_write};
use cyclegate::unstable::profinet::wire::rpc::operation;
use cyclegate::unstable::profinet::wire::schedule::{IrData, PlannedFrame, PortPlan};
use cyclegate::unstable::profinet::wire::subframe::{Packing, Shape};
use cyclegate::unstable::profinet::wire::sync_data::{IsochronousMode, SyncData};
use cyclegate::unstable::sim::World;

use crate::connects::{captures, connects, requests};
use crate::rig::{config, last_error};
use crate::tool::{ADDRESS_KEY, Tool};
use crate::tshark;

type Fields = Vec<(&'static str, Vec<u32>)>;

fn subframe_data(shape: &Shape) -> u32 {
    u32::from(shape.len) << 8 | u32::from(shape.position)
}

/// What we read in the records of one MultipleWrite.
fn our_fields(blocks: &[u8]) -> Fields {
    let writes = split_writes(take_write(&mut Reader::new(blocks)).unwrap().1).unwrap();
    let records = |index| writes.iter().filter(move |it| it.0.index == index).map(|it| it.1);
    let data = IrData::parse(records(index::IR_DATA).next().unwrap()).unwrap();
    let sync = SyncData::parse(records(index::SYNC_DATA).next().unwrap()).unwrap();
    let packings = records(index::SUBFRAME_DATA).flat_map(|it| Packing::parse_all(it).unwrap());
    let modes = records(index::ISOCHRONOUS_MODE_DATA).map(|it| IsochronousMode::parse(it).unwrap());
    let (packings, modes): (Vec<_>, Vec<_>) = (packings.collect(), modes.collect());
    assert_eq!(IrData::parse(&data.to_record(0, 0x8000)).as_ref(), Ok(&data));

    let frames = |field: fn(&PlannedFrame) -> u32| data.frames.iter().map(field).collect();
    let ports = |field: fn(&PortPlan) -> u32| data.ports.iter().map(field).collect();
    let packed = |field: fn(&Packing) -> u32| packings.iter().map(field).collect();
    vec![
        ("max_bridge_delay", vec![data.bridge_delay]),
        ("frame_data_properties_forwardingMode", vec![data.is_relative.into()]),
        ("frame_data_properties_MulticastMACAdd", vec![data.addressing as u32]),
        ("frame_data_properties_FragMode", vec![data.fragment_size.unwrap_or(0) as u32 / 128]),
        ("frame_send_offset", frames(|it| it.offset)),
        ("data_length", frames(|it| it.data_len.into())),
        ("reduction_ratio", frames(|it| it.ratio.into())),
        ("rx_port", frames(|it| it.from.into())),
        ("end_of_red_frame_id", vec![(*data.red_ids.end()).into()]),
        ("yellowtime", ports(|it| it.yellow_time)),
        ("green_period_begin_tx", ports(|it| it.sending[0].end)),
        ("green_period_begin_rx", ports(|it| it.receiving[0].end)),
        ("pllwindow", vec![sync.window]),
        ("sync_send_factor", vec![sync.interval]),
        ("send_clock_factor", vec![sync.send_clock.into()]),
        ("ptcp_timeout_factor", vec![sync.timeout_factor.into()]),
        ("sync_properties", vec![sync.properties.into()]),
        ("SFIOCRProperties.DFPmode", packed(|it| it.own.into())),
        ("SFIOCRProperties.DFPType", packed(|it| it.is_outbound.into())),
        ("SFIOCRProperties.SFCRC16", packed(|it| it.has_crc.into())),
        ("subframe_data", packings.iter().flat_map(|it| &it.shapes).map(subframe_data).collect()),
        ("time_data_cycle", modes.iter().map(|it| it.data_cycle.into()).collect()),
        ("time_io_input", modes.iter().map(|it| it.input_time).collect()),
        ("time_io_output", modes.iter().map(|it| it.output_time).collect()),
    ]
}

fn assert_agreement(capture: &Path, frame: &str, ours: &Fields) {
    let names: Vec<String> = ours.iter().map(|(name, _)| format!("pn_io.{name}")).collect();
    let names: Vec<&str> = names.iter().map(String::as_str).collect();
    let theirs = tshark::fields(capture, &format!("frame.number == {frame}"), &names);
    for ((name, ours), theirs) in ours.iter().zip(&theirs[0]) {
        assert_eq!(*ours, tshark::numbers(theirs), "{name} in frame {frame} of {capture:?}");
    }
}

/// Returns how many schedules there were.
fn compare_schedules(capture: &Path) -> usize {
    let filter = "pn_io.block_type == 0x0205 && dcerpc.pkt_type == 0";
    let writes = tshark::fields(capture, filter, &["frame.number"]);
    let blocks = requests(capture, operation::WRITE);
    for write in &writes {
        assert_agreement(capture, &write[0], &our_fields(&blocks[&write[0]]));
    }
    writes.len()
}

/// Returns the blocks of the class 3 Connects.
fn compare_connects(capture: &Path) -> Vec<Vec<u8>> {
    let compare = |(frame, blocks): (String, Vec<u8>)| {
        let places = ConnectRequest::parse(&blocks).unwrap().ir_info?.subframes;
        let ours = vec![
            ("subframe_offset", places.iter().map(|it| it.offset.into()).collect()),
            ("subframe_data", places.iter().map(|it| subframe_data(&it.shape)).collect()),
        ];
        assert_agreement(capture, &frame, &ours);
        Some(blocks)
    };
    connects(capture).into_iter().filter_map(compare).collect()
}

fn with_class_3() -> impl Iterator<Item = std::path::PathBuf> {
    captures().into_iter().filter(|capture| capture.ends_with("cisa-cm-merged.pcap"))
}

pub fn real_schedules() {
    assert_eq!(with_class_3().map(|capture| compare_schedules(&capture)).sum::<usize>(), 3);
}

pub fn real_connects() {
    let all: Vec<_> = with_class_3().flat_map(|capture| compare_connects(&capture)).collect();
    assert_eq!(all.len(), 3);
    for blocks in all {
        let keys = format!("{ADDRESS_KEY}\nclass3 = {{}}\nmin_cycle = '31.25us'");
        let mut tool = Tool::joining(World::without_peers(&config(&keys, "u16")));
        assert_eq!(tool.call(operation::CONNECT, &blocks).0, 0, "{}", last_error(&tool.world));
    }
}

pub fn our_schedule() {
    let line = config("class3 = {}", "u16").replace("'plc0'", "['plc0', 'plc1']");
    let mut world = World::new(&line);
    world.run_for(crate::rig::ms(100));
    let scratch = tempfile::tempdir().unwrap();
    let capture = scratch.path().join("line.pcapng");
    world.write_capture("plc", &capture).unwrap();
    assert_eq!((compare_schedules(&capture), compare_connects(&capture).len()), (2, 2));
    let flawed = "_ws.malformed || _ws.expert.severity >= warning";
    assert_eq!(tshark::fields(&capture, flawed, &["frame.number"]), [[""; 0]; 0]);
}
