//! The checks of a Connect request (5.2.27.2). Each failure names its field by number.

mod class3;

use std::collections::{HashMap, HashSet};
use std::ops::Range;
use std::time::Duration;

use crate::profinet::settings::DeviceSettings;
use crate::profinet::station_name;
use crate::profinet::wire::ETHERTYPE;
use crate::profinet::wire::connect::{
    ANY_FRAME_ID, AlarmCr, Ar, BEST_EFFORT_OFFSET, CLASS_3_AR, ConnectRequest, ExpectedModule,
    ExpectedSubmodule, INPUT, IO_CONTROLLER_AR, Iocr, OUTPUT, ar_properties, faulty,
    submodule_properties,
};
use crate::profinet::wire::cyclic::{MAX_DATA_LEN, MIN_DATA_LEN, RtClass, TICK};
use crate::profinet::wire::status::{CallError, Culprit, Fault, Service, Status};
use crate::profinet::wire::uuid::Uuid;
use crate::settings::show_duration;

const MAX_DATA_HOLD_TIME: Duration = Duration::from_millis(1920);
const USE_OUR_GSDML: &str = "configure the PLC with the GSDML that `cyclegate export` writes";

/// By slot and subslot.
type Expected<'a> = HashMap<(u16, u16), &'a ExpectedSubmodule>;

pub fn check(request: &ConnectRequest, settings: &DeviceSettings) -> Result<(), Fault> {
    let is_class_3 = request.ar.kind == CLASS_3_AR;
    Rules(Culprit::ArBlock).support(
        !is_class_3 || settings.bridge.class3.is_some(),
        4,
        "it asks for IRT, which is turned off",
        "add `class3 = {}` to the network and export the GSDML again, or set the device to RT",
    )?;
    check_ar(&request.ar)?;
    request.iocrs.iter().try_for_each(|iocr| check_frame(iocr, is_class_3))?;
    check_block_counts(request)?;
    request.iocrs.iter().try_for_each(|iocr| check_timing(iocr, settings.min_cycle()))?;
    if is_class_3 {
        class3::check(request)?;
    }
    request.alarm_crs.iter().try_for_each(check_alarm_cr)?;
    let expected = check_modules(request)?;
    let mut used = HashSet::new();
    for iocr in &request.iocrs {
        used.extend(check_placements(iocr, request.share_of(iocr), &expected)?);
    }
    let modules = Rules(Culprit::ExpectedSubmoduleBlock);
    // The table wants every submodule in a frame, but real controllers leave out empty ones.
    let all_placed =
        expected.iter().all(|(place, submodule)| used.contains(place) || !submodule.has_data());
    modules.require(all_placed, 10, "an expected submodule is in no frame")?;
    let port_is_free = request.rpc_port.is_none_or(|port| port >= 0x400);
    Rules(Culprit::ArRpcBlock).require(port_is_free, 4, "its RPC port is a reserved one")
}

/// The rules of one kind of block.
struct Rules(Culprit);

impl Rules {
    /// A rule of the standard.
    fn require(&self, holds: bool, field: u8, cause: &str) -> Result<(), Fault> {
        if holds { Ok(()) } else { Err(faulty(self.0, field, cause)) }
    }

    /// A limit of this device.
    fn support(&self, holds: bool, field: u8, cause: &str, fix: &'static str) -> Result<(), Fault> {
        self.require(holds, field, cause).map_err(|fault| Fault { fix, ..fault })
    }
}

fn check_ar(ar: &Ar) -> Result<(), Fault> {
    use ar_properties::*;
    let rules = Rules(Culprit::ArBlock);
    let cause = format!(
        "it asks for a relation of type {:#06x}, such as a supervisor's or a redundant one",
        ar.kind
    );
    let fix = "connect as a single IO controller, and read records with implicit reads";
    rules.support(matches!(ar.kind, IO_CONTROLLER_AR | CLASS_3_AR), 4, &cause, fix)?;
    rules.require(ar.uuid != Uuid::NIL, 5, "its ARUUID is nil")?;
    rules.require(!ar.mac.is_multicast(), 7, "its MAC address is a multicast address")?;
    rules.require(ar.object.is_object(), 8, "its object UUID is not one of PROFINET")?;
    let plain = ar.properties & (STATE | PARAMETERS_FROM_CONTROLLER | DEVICE_ACCESS)
        == ACTIVE | PARAMETERS_FROM_CONTROLLER;
    rules.require(
        plain && ar.properties & COMPANION != COMPANION,
        9,
        "its ARProperties are invalid",
    )?;
    rules.require(
        (1..=1000).contains(&ar.activity_timeout_factor),
        10,
        "its start-up timeout is out of range",
    )?;
    let name = &ar.station_name;
    rules.require(
        (1..=station_name::MAX_LEN).contains(&name.len()),
        12,
        "its station name is empty or too long",
    )?;
    rules.require(
        name.iter().all(|octet| (b' '..=b'~').contains(octet)),
        13,
        "its station name is not plain text",
    )
}

fn check_block_counts(request: &ConnectRequest) -> Result<(), Fault> {
    let status = |error| Status::call(Service::Connect, error);
    // A parameter server, multicast relations and system redundancy, or IRInfoBlock out of place.
    let foreign = request.other_blocks.iter().find(|kind| matches!(kind, 0x0105 | 0x0106 | 0x010A));
    let misplaced = request.ir_info.as_ref().filter(|_| request.ar.kind != CLASS_3_AR);
    if let Some(kind) = foreign.or(misplaced.map(|_| &0x0109)) {
        let cause =
            format!("its block of type {kind:#06x} asks for a feature that this device lacks");
        return Err(Fault::new(status(CallError::UnknownBlocks), cause, USE_OUR_GSDML));
    }
    let (Some(input), Some(output)) = (request.iocr(INPUT), request.iocr(OUTPUT)) else {
        return Err(Fault::violation(
            status(CallError::IocrMissing),
            "it lacks the input or the output frame",
        ));
    };
    if request.iocrs.len() > 2 {
        let cause = "it asks for more than one frame each way";
        return Err(Fault::new(status(CallError::OutOfProviders), cause, USE_OUR_GSDML));
    }
    if request.alarm_crs.len() != 1 {
        return Err(Fault::violation(
            status(CallError::WrongBlockCount),
            "it does not have exactly one alarm channel",
        ));
    }
    Rules(Culprit::IocrBlock).require(
        input.reference != output.reference,
        5,
        "its frames share a reference",
    )
}

fn check_frame(iocr: &Iocr, is_class_3: bool) -> Result<(), Fault> {
    let rules = Rules(Culprit::IocrBlock);
    rules.support(
        matches!(iocr.kind, INPUT | OUTPUT),
        4,
        "it asks for a frame other than inputs and outputs",
        USE_OUR_GSDML,
    )?;
    let (class, over_udp) = (RtClass::from_code(iocr.class_code()), iocr.class_code() == 4);
    rules.require(
        iocr.ethertype == if over_udp { 0x0800 } else { ETHERTYPE },
        6,
        "a frame's EtherType does not suit its class",
    )?;
    let cause = format!("it asks for real-time class {}", iocr.class_code());
    rules.support(
        class.is_some_and(|class| (class == RtClass::Three) == is_class_3),
        7,
        &cause,
        "set the device to RT, not IRT or UDP, in the PLC's project",
    )?;
    rules.require(
        iocr.properties & 0xFF00_1FF0 == 0,
        7,
        "reserved bits of IOCRProperties are set",
    )?;
    let len = usize::from(iocr.data_len);
    rules.require(
        (MIN_DATA_LEN..=MAX_DATA_LEN).contains(&len),
        8,
        &format!("a frame has {len} octets of data, not 40 to 1440"),
    )?;
    let is_ours_to_choose = !is_class_3 && (iocr.kind == OUTPUT || iocr.frame_id == ANY_FRAME_ID);
    let suits_class = class.is_some_and(|class| class.frame_ids().contains(&iocr.frame_id));
    rules.require(is_ours_to_choose || suits_class, 9, "a frame's ID does not suit its class")?;
    rules.require(iocr.tag >> 13 == 6, 17, "a frame's priority is not 6")
}

fn check_timing(iocr: &Iocr, min_cycle: Duration) -> Result<(), Fault> {
    let rules = Rules(Culprit::IocrBlock);
    let (clock, ratio) = (iocr.send_clock_factor, iocr.reduction_ratio);
    rules.require((1..=128).contains(&clock), 10, "its send clock is out of range")?;
    let too_slow = (ratio >= 256 && clock > 64) || (ratio == 512 && clock > 32);
    rules.require(
        (1..=512).contains(&ratio) && !too_slow,
        11,
        "its reduction ratio is out of range",
    )?;
    let (cycle, least) = (show_duration(iocr.cycle()), show_duration(min_cycle));
    let cause = format!("it asks for a cycle of {cycle}, but the shortest is {least}");
    rules.support(
        iocr.cycle() >= min_cycle,
        11,
        &cause,
        "raise the update time in the PLC's project, or lower `min_cycle`",
    )?;
    rules.require(
        (1..=ratio).contains(&iocr.phase),
        12,
        "a frame's phase lies outside its cycle",
    )?;
    // The table forgets the value for best effort, which controllers send.
    let in_period = Duration::from_nanos(iocr.send_offset.into()) < TICK * u32::from(clock);
    rules.require(
        in_period || iocr.send_offset == BEST_EFFORT_OFFSET,
        14,
        "a frame's send offset is out of range",
    )?;
    let (watchdog, hold) = (iocr.watchdog_factor, iocr.data_hold_factor);
    let cause = format!("its watchdog factor is {watchdog}, but its data hold factor is {hold}");
    rules.support(watchdog == hold, 15, &cause, "give both the same value")?;
    let cause = format!("its watchdog time is {hold} cycles of {cycle}");
    let in_range = (1..=0x1E00).contains(&hold) && iocr.data_hold_time() <= MAX_DATA_HOLD_TIME;
    rules.support(in_range, 16, &cause, "choose a watchdog time from one cycle to 1.92s")
}

fn check_alarm_cr(cr: &AlarmCr) -> Result<(), Fault> {
    let rules = Rules(Culprit::AlarmCrBlock);
    rules.require(cr.kind == 1, 4, "its alarm channel is of an unknown type")?;
    let over_udp = cr.properties & 2 != 0;
    rules.support(
        cr.ethertype == ETHERTYPE && !over_udp,
        5,
        "its alarms do not go straight over Ethernet",
        USE_OUR_GSDML,
    )?;
    rules.require(cr.properties >> 24 == 0, 6, "reserved bits of AlarmCRProperties are set")?;
    rules.require(cr.timeout_factor != 0, 7, "its alarm timeout is zero")?;
    rules.require((3..=15).contains(&cr.retries), 8, "its alarm retries are not 3 to 15")?;
    rules.require(
        (200..=1432).contains(&cr.max_data_len),
        10,
        "its alarm size is not 200 to 1432",
    )?;
    rules.require(cr.high_tag >> 13 == 6, 11, "its high alarms' priority is not 6")?;
    rules.require(cr.low_tag >> 13 == 5, 12, "its low alarms' priority is not 5")
}

/// A slot that this device lacks is no error here, but a module difference, which a PLC shows
/// with its slot number.
fn check_modules(request: &ConnectRequest) -> Result<Expected<'_>, Fault> {
    let rules = Rules(Culprit::ExpectedSubmoduleBlock);
    let lowest_subslot =
        u16::from(request.ar.properties & ar_properties::SUBSLOT_ZERO_ALLOWED == 0);
    let (mut slots, mut expected) = (HashSet::new(), Expected::new());
    for ExpectedModule { api, slot, ident, properties, submodules } in &request.modules {
        rules.support(*api == 0, 5, "it expects a profile's API", USE_OUR_GSDML)?;
        rules.require(
            *slot <= 0x7FFF && slots.insert(slot),
            6,
            "a slot is out of range or expected twice",
        )?;
        rules.require(*ident != 0, 7, "a module's ident number is zero")?;
        rules.require(*properties == 0, 8, "reserved bits of ModuleProperties are set")?;
        rules.require(!submodules.is_empty(), 9, "a module has no submodules")?;
        for submodule in submodules {
            let is_new = expected.insert((*slot, submodule.subslot), submodule).is_none();
            let in_range = (lowest_subslot..=0x8FFF).contains(&submodule.subslot);
            rules.require(is_new && in_range, 10, "a subslot is out of range or expected twice")?;
            check_submodule(submodule)?;
        }
    }
    Ok(expected)
}

fn check_submodule(submodule: &ExpectedSubmodule) -> Result<(), Fault> {
    use submodule_properties::*;
    let rules = Rules(Culprit::ExpectedSubmoduleBlock);
    let (properties, kind) = (submodule.properties, submodule.properties & TYPE);
    let valid = properties & RESERVED == 0 && (kind != OUTPUT || properties & SHARED_INPUT == 0);
    rules.require(valid, 12, "a submodule's properties are invalid")?;
    // Without its IOPS, stale data could not be told from good.
    let is_whole = properties & (DISCARD_DATA | DISCARD_IOXS) == 0 || !submodule.has_data();
    let cause = "it wants a submodule's data left out, or sent without IOPS and IOCS";
    rules.support(is_whole, 12, cause, USE_OUR_GSDML)?;
    let mut described = 0;
    for data in &submodule.data {
        rules.require(
            matches!(data.direction, INPUT | OUTPUT),
            13,
            "a submodule's data has no direction",
        )?;
        rules.require(
            usize::from(data.len) < MAX_DATA_LEN,
            14,
            "a submodule has more than 1439 octets",
        )?;
        rules.require(data.iops_len == 1, 15, "an IOPS is not one octet long")?;
        rules.require(data.iocs_len == 1, 16, "an IOCS is not one octet long")?;
        described |= data.direction;
    }
    rules.require(described == kind.max(INPUT), 13, "a submodule's data does not suit its type")
}

/// Gives the submodules that have a part in this frame, of whose data the relation has `share`.
fn check_placements(
    iocr: &Iocr,
    share: Range<usize>,
    expected: &Expected<'_>,
) -> Result<HashSet<(u16, u16)>, Fault> {
    let rules = Rules(Culprit::IocrBlock);
    rules.require(!iocr.apis.is_empty(), 19, "a frame has no API")?;
    let slots: HashSet<u16> = expected.keys().map(|(slot, _)| *slot).collect();
    let mut taken: Vec<bool> = (0..share.end).map(|at| at < share.start).collect();
    let mut placed = HashSet::new();
    for api in &iocr.apis {
        rules.require(
            api.api == 0 && !expected.is_empty(),
            20,
            "a frame has an API that is not expected",
        )?;
        rules.require(
            !api.data.is_empty() || !api.iocs.is_empty(),
            21,
            "a frame has nothing in it",
        )?;
        let opposite = INPUT + OUTPUT - iocr.kind;
        for (places, direction, field) in [(&api.data, iocr.kind, 22), (&api.iocs, opposite, 26)] {
            for place in places {
                let (slot, subslot) = (place.slot, place.subslot);
                let wrong = |field, what| {
                    faulty(
                        Culprit::IocrBlock,
                        field,
                        format!("slot {slot}, subslot {subslot:#x} {what}"),
                    )
                };
                if !slots.contains(&slot) {
                    return Err(wrong(field, "is in a frame, but its slot is not expected"));
                }
                let len =
                    expected.get(&(slot, subslot)).and_then(|submodule| submodule.len(direction));
                let len = len.filter(|_| placed.insert((slot, subslot, direction)));
                let len = len.ok_or_else(|| {
                    wrong(field + 1, "is in a frame twice, or does not belong there")
                })?;
                if !expected[&(slot, subslot)].has_ioxs() {
                    continue;
                }
                let (start, data_len) =
                    (usize::from(place.offset), if direction == iocr.kind { len } else { 0 });
                // The table would refuse data that ends exactly with the frame.
                let room =
                    taken.get_mut(start..=start + data_len).filter(|room| !room.contains(&true));
                room.ok_or_else(|| wrong(field + 2, "overlaps another or the frame's end"))?
                    .fill(true);
            }
        }
    }
    Ok(placed.into_iter().map(|(slot, subslot, _)| (slot, subslot)).collect())
}
