//! The checks of the expected submodules, and of their places in the frames (5.2.27.2.3, 5.2.27.2.5).

use std::collections::{BTreeSet, HashMap, HashSet};
use std::ops::Range;

use super::{Rules, USE_OUR_GSDML};
use crate::profinet::wire::connect::{
    ConnectRequest, ExpectedModule, ExpectedSubmodule, INPUT, Iocr, MULTICAST_CONSUMER, OUTPUT,
    ar_properties, faulty, submodule_properties,
};
use crate::profinet::wire::cyclic::MAX_DATA_LEN;
use crate::profinet::wire::status::{Culprit, Fault};

/// By slot and subslot, each with its API.
type Expected<'a> = HashMap<(u16, u16), (u32, &'a ExpectedSubmodule)>;

/// A slot that this device lacks is no error here, but a module difference, which a PLC shows
/// with its slot number.
pub fn check_modules<'a>(
    request: &'a ConnectRequest,
    apis: &BTreeSet<u32>,
) -> Result<Expected<'a>, Fault> {
    let rules = Rules(Culprit::ExpectedSubmoduleBlock);
    let lowest_subslot =
        u16::from(request.ar.properties & ar_properties::SUBSLOT_ZERO_ALLOWED == 0);
    let (mut slots, mut expected) = (HashSet::new(), Expected::new());
    for ExpectedModule { api, slot, ident, properties, submodules } in &request.modules {
        rules.support(
            apis.contains(api),
            5,
            "it expects a profile's API that no submodule has",
            USE_OUR_GSDML,
        )?;
        rules.require(
            *slot <= 0x7FFF && slots.insert((api, slot)),
            6,
            "a slot is out of range or expected twice",
        )?;
        rules.require(*ident != 0, 7, "a module's ident number is zero")?;
        rules.require(*properties == 0, 8, "reserved bits of ModuleProperties are set")?;
        rules.require(!submodules.is_empty(), 9, "a module has no submodules")?;
        for submodule in submodules {
            let is_new = expected.insert((*slot, submodule.subslot), (*api, submodule)).is_none();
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
pub fn check_placements(
    iocr: &Iocr,
    share: Range<usize>,
    expected: &Expected<'_>,
) -> Result<HashSet<(u16, u16)>, Fault> {
    let rules = Rules(Culprit::IocrBlock);
    rules.require(!iocr.apis.is_empty(), 19, "a frame has no API")?;
    let slots: HashSet<u16> = expected.keys().map(|(slot, _)| *slot).collect();
    let mut taken: Vec<bool> = (0..share.end).map(|at| at < share.start).collect();
    let mut placed = HashSet::new();
    // Several submodules may take the same octets of another station's frame.
    let may_overlap = iocr.kind == MULTICAST_CONSUMER;
    for api in &iocr.apis {
        rules.require(
            expected.values().any(|(known, _)| *known == api.api),
            20,
            "a frame has an API that is not expected",
        )?;
        rules.require(
            !api.data.is_empty() || !api.iocs.is_empty(),
            21,
            "a frame has nothing in it",
        )?;
        let (own, opposite) = (iocr.direction(), INPUT + OUTPUT - iocr.direction());
        for (places, direction, field) in [(&api.data, own, 22), (&api.iocs, opposite, 26)] {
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
                let found = expected.get(&(slot, subslot)).filter(|(known, _)| *known == api.api);
                let len = found.and_then(|(_, submodule)| submodule.len(direction));
                let len = len.filter(|_| placed.insert((slot, subslot, direction)));
                let len = len.ok_or_else(|| {
                    wrong(field + 1, "is in a frame twice, or does not belong there")
                })?;
                if !expected[&(slot, subslot)].1.has_ioxs() {
                    continue;
                }
                let (start, data_len) =
                    (usize::from(place.offset), if direction == own { len } else { 0 });
                // The table would refuse data that ends exactly with the frame.
                let room = taken
                    .get_mut(start..=start + data_len)
                    .filter(|room| may_overlap || !room.contains(&true));
                room.ok_or_else(|| wrong(field + 2, "overlaps another or the frame's end"))?
                    .fill(true);
            }
        }
    }
    Ok(placed.into_iter().map(|(slot, subslot, _)| (slot, subslot)).collect())
}
