//! The further checks of a class 3 Connect request (5.2.27.2.10).

use super::{Rules, USE_OUR_GSDML};
use crate::profinet::wire::connect::{ConnectRequest, ar_properties};
use crate::profinet::wire::cyclic::first_of_pair;
use crate::profinet::wire::schedule::PHASES;
use crate::profinet::wire::status::{CallError, Culprit, Fault, Service, Status};
use crate::profinet::wire::subframe::{CRC_LEN, END_DELIMITER, HEAD_LEN};
use crate::profinet::wire::uuid::Uuid;

/// The request has one frame each way.
pub fn check(request: &ConnectRequest) -> Result<(), Fault> {
    let is_advanced = request.ar.properties & ar_properties::ADVANCED_START_UP != 0;
    let cause = "it asks for class 3 with the legacy start-up";
    Rules(Culprit::ArBlock).support(is_advanced, 9, cause, USE_OUR_GSDML)?;

    let (rules, [one, other]) = (Rules(Culprit::IocrBlock), [0, 1].map(|at| &request.iocrs[at]));
    let ids_differ = first_of_pair(one.frame_id) != first_of_pair(other.frame_id);
    rules.require(ids_differ, 9, "its frames share an ID")?;
    let clocks_agree = one.send_clock_factor == other.send_clock_factor;
    rules.require(clocks_agree, 10, "its frames have different send clocks")?;
    for ratio in [one.reduction_ratio, other.reduction_ratio] {
        let is_usual = ratio.is_power_of_two() && usize::from(ratio) <= PHASES;
        rules.support(
            is_usual,
            11,
            "its reduction ratio is not 1, 2, 4, 8 or 16",
            USE_OUR_GSDML,
        )?;
    }

    let info = request.ir_info.as_ref().ok_or_else(|| {
        let status = Status::call(Service::Connect, CallError::WrongBlockCount);
        Fault::violation(status, "it asks for class 3 without an IRInfoBlock")
    })?;
    let rules = Rules(Culprit::IrInfoBlock);
    rules.require(info.uuid != Uuid::NIL, 5, "its IRDataUUID is nil")?;
    rules.require(matches!(info.subframes.len(), 0 | 2), 7, "it does not pack both frames")?;
    for iocr in request.iocrs.iter().filter(|_| !info.subframes.is_empty()) {
        let place = request.subframe_of(iocr);
        rules.require(place.is_some(), 8, "a subframe belongs to none of its frames")?;
        let share = request.share_of(iocr);
        let end = usize::from(iocr.data_len) - CRC_LEN - END_DELIMITER.len();
        let starts_within = (CRC_LEN + HEAD_LEN..end).contains(&share.start);
        rules.require(starts_within, 9, "a subframe begins outside its frame")?;
        let has_position = place.is_some_and(|place| place.shape.position != 0);
        let fits = has_position && !share.is_empty() && share.end <= end;
        rules.require(
            fits,
            10,
            "a subframe is empty, has no position or ends outside its frame",
        )?;
    }
    Ok(())
}
