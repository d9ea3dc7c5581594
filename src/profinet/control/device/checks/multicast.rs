//! The further checks of a Connect request that has multicast frames (5.2.27.2.3, 5.2.27.2.7).

use std::collections::HashSet;

use super::{Rules, USE_OUR_GSDML};
use crate::profinet::settings::{MULTICAST_CONSUMERS, MULTICAST_PROVIDERS};
use crate::profinet::wire::connect::{
    ConnectRequest, MULTICAST_CONSUMER, MULTICAST_PROVIDER, OUTPUT,
};
use crate::profinet::wire::multicast::MulticastTerms;
use crate::profinet::wire::status::{CallError, Culprit, Fault, Service, Status};

pub fn check(request: &ConnectRequest, terms: &MulticastTerms) -> Result<(), Fault> {
    let of_kind = |kind| request.iocrs.iter().filter(move |iocr| iocr.kind == kind);
    if of_kind(MULTICAST_PROVIDER).count() > MULTICAST_PROVIDERS
        || of_kind(MULTICAST_CONSUMER).count() > MULTICAST_CONSUMERS
    {
        let cause = format!(
            "it asks for more multicast frames than {MULTICAST_PROVIDERS} to send and {MULTICAST_CONSUMERS} to receive"
        );
        let status = Status::call(Service::Connect, CallError::OutOfProviders);
        return Err(Fault::new(status, cause, USE_OUR_GSDML));
    }
    let (rules, mut sourced) = (Rules(Culprit::IocrBlock), HashSet::new());
    let has_groups = terms.groups.iter().all(|(_, group)| group.is_multicast());
    rules.require(has_groups, 18, "a multicast frame goes to a single station")?;
    for source in &terms.sources {
        let has_frame = of_kind(MULTICAST_CONSUMER).any(|iocr| iocr.reference == source.reference);
        let cause = "a multicast provider is named twice, or for no frame";
        Rules(Culprit::McrBlock).require(
            has_frame && sourced.insert(source.reference),
            4,
            cause,
        )?;
    }
    let all_sourced = of_kind(MULTICAST_CONSUMER).all(|iocr| sourced.contains(&iocr.reference));
    rules.require(all_sourced, 5, "a multicast frame has no provider")?;

    let mut fed = HashSet::new();
    let apis =
        request.iocrs.iter().filter(|iocr| iocr.direction() == OUTPUT).flat_map(|it| &it.apis);
    let is_fed_once = apis.flat_map(|api| &api.data).all(|it| fed.insert((it.slot, it.subslot)));
    rules.require(is_fed_once, 23, "a submodule's outputs are in two frames")
}
