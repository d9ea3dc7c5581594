//! What a controller asks of a device: the Connect request and the start-up parameters.

use std::time::Duration;

use crate::net::MacAddress;
use crate::profinet::catalog::{ACCESS_POINT_SLOT, Catalog, INTERFACE, Submodule, port};
use crate::profinet::control::random::Random;
use crate::profinet::settings::DeviceSettings;
use crate::profinet::wire::codec::Writer;
use crate::profinet::wire::connect::{
    ANY_FRAME_ID, AlarmCr, Ar, BEST_EFFORT_OFFSET, ConnectRequest, DataDescription, ExpectedModule,
    ExpectedSubmodule, INPUT, IO_CONTROLLER_AR, Iocr, IocrApi, OUTPUT, Placement, ar_properties,
};
use crate::profinet::wire::connect_response::MAX_ALARM_DATA_LEN;
use crate::profinet::wire::cyclic::{MIN_DATA_LEN, RtClass, TAG};
use crate::profinet::wire::record::{RecordHeader, block_type, index, multiple_write};
use crate::profinet::wire::uuid::Uuid;
use crate::profinet::wire::{ETHERTYPE, alarm};

pub const CONTROLLER_NAME: &str = "cyclegate-plc";
/// Rides out the stalls of a host that is not tuned for real time.
const DATA_HOLD_TIME: Duration = Duration::from_millis(200);
const MIN_DATA_HOLD_FACTOR: u16 = 3;
const MILLISECOND_CLOCK: u16 = 32;
const ACTIVITY_TIMEOUT_FACTOR: u16 = 200;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct ControllerOptions {
    pub class: RtClass,
    pub advanced_start_up: bool,
    /// In cycles. By default about 200 ms, and at least three cycles.
    pub data_hold_factor: Option<u16>,
}

impl Default for ControllerOptions {
    fn default() -> Self {
        Self { class: RtClass::Two, advanced_start_up: true, data_hold_factor: None }
    }
}

pub fn connect_request(
    mac: MacAddress,
    device: &DeviceSettings,
    catalog: &Catalog,
    options: ControllerOptions,
    random: &mut Random,
) -> ConnectRequest {
    let start_up = if options.advanced_start_up { ar_properties::ADVANCED_START_UP } else { 0 };
    let ar = Ar {
        kind: IO_CONTROLLER_AR,
        uuid: random.uuid(),
        session_key: (random.next() as u16).max(1),
        mac,
        object: Uuid::object(device.vendor_id, 0),
        properties: ar_properties::ACTIVE | ar_properties::PARAMETERS_FROM_CONTROLLER | start_up,
        activity_timeout_factor: ACTIVITY_TIMEOUT_FACTOR,
        udp_port: ETHERTYPE,
        station_name: CONTROLLER_NAME.into(),
    };
    let alarm_cr = AlarmCr {
        kind: 1,
        ethertype: ETHERTYPE,
        properties: 0,
        timeout_factor: 1,
        retries: 3,
        reference: random.next() as u16,
        max_data_len: MAX_ALARM_DATA_LEN,
        high_tag: alarm::HIGH_TAG,
        low_tag: alarm::LOW_TAG,
    };
    ConnectRequest {
        ar,
        iocrs: [INPUT, OUTPUT].map(|kind| iocr(kind, device, catalog, options)).into(),
        alarm_crs: vec![alarm_cr],
        modules: catalog
            .submodules()
            .chunk_by(|one, next| one.slot == next.slot)
            .map(expected_module)
            .collect(),
        rpc_port: None,
        vendor_blocks: Vec::new(),
        other_blocks: Vec::new(),
    }
}

fn iocr(kind: u16, device: &DeviceSettings, catalog: &Catalog, options: ControllerOptions) -> Iocr {
    let (mut api, mut end) = (IocrApi::default(), 0);
    for submodule in catalog.submodules() {
        let mut place = |len: usize| {
            let offset = end;
            end += len + 1;
            Placement { slot: submodule.slot, subslot: submodule.subslot, offset: offset as u16 }
        };
        api.data.extend(submodule.len(kind).map(&mut place));
        api.iocs.extend(submodule.len(INPUT + OUTPUT - kind).map(|_| place(0)));
    }
    let usual_factor = DATA_HOLD_TIME.as_nanos().div_ceil(device.min_cycle().as_nanos()) as u16;
    let data_hold_factor =
        options.data_hold_factor.unwrap_or(usual_factor.max(MIN_DATA_HOLD_FACTOR));
    let send_clock_factor = device.min_ticks.min(MILLISECOND_CLOCK);
    Iocr {
        kind,
        reference: kind,
        ethertype: ETHERTYPE,
        properties: options.class as u32,
        data_len: end.max(MIN_DATA_LEN) as u16,
        frame_id: if kind == INPUT { *options.class.frame_ids().start() } else { ANY_FRAME_ID },
        send_clock_factor,
        reduction_ratio: device.min_ticks / send_clock_factor,
        phase: 1,
        send_offset: BEST_EFFORT_OFFSET,
        watchdog_factor: data_hold_factor,
        data_hold_factor,
        tag: TAG,
        apis: vec![api],
    }
}

fn expected_module(submodules: &[Submodule]) -> ExpectedModule {
    let expected = |submodule: &Submodule| {
        let description = |direction| {
            Some(DataDescription {
                direction,
                len: submodule.len(direction)? as u16,
                iops_len: 1,
                iocs_len: 1,
            })
        };
        ExpectedSubmodule {
            subslot: submodule.subslot,
            ident: submodule.ident,
            properties: [INPUT, OUTPUT]
                .into_iter()
                .filter(|&way| submodule.extent(way).is_some())
                .sum(),
            data: [INPUT, OUTPUT].into_iter().filter_map(description).collect(),
        }
    };
    let Submodule { slot, module_ident: ident, .. } = submodules[0];
    ExpectedModule {
        api: 0,
        slot,
        ident,
        properties: 0,
        submodules: submodules.iter().map(expected).collect(),
    }
}

/// Asks for no checks on the port. A controller of the advanced start-up also sets how the
/// interface names itself, and sends both in one call.
pub fn parameters(ar: Uuid, options: ControllerOptions) -> Vec<u8> {
    pub const CONTROLLER_NAME_IN_PORT_ID: u32 = 1;
    let write = |sequence, subslot, index, data: &mut Writer| {
        let header = RecordHeader {
            sequence,
            ar,
            slot: ACCESS_POINT_SLOT,
            subslot,
            index,
            ..Default::default()
        };
        header.write_request(&data.finish())
    };
    let first_port = port(0).0;
    let (mut port, mut interface) = (Writer::default(), Writer::default());
    port.block(block_type::PORT_DATA_CHECK, |body| {
        body.align(4).u16(ACCESS_POINT_SLOT).u16(first_port)
    });
    let port = write(1, first_port, index::PORT_DATA_CHECK, &mut port);
    if !options.advanced_start_up {
        return port;
    }
    interface
        .block(block_type::INTERFACE_ADJUST, |body| body.align(4).u32(CONTROLLER_NAME_IN_PORT_ID));
    multiple_write(ar, &[port, write(2, INTERFACE.0, index::INTERFACE_ADJUST, &mut interface)])
}
