//! Whether the device that answered is one that the settings ask for.

use std::time::Duration;

use crate::powerlink::network::{Access, IDENTITY_KEYS, Node};
use crate::powerlink::wire::IdentResponse;
use crate::settings::show_duration;

pub fn check(node: &Node, ident: &IdentResponse) -> Result<(), String> {
    let differences: Vec<String> = (IDENTITY_KEYS.iter().zip(node.identity).zip(ident.identity))
        .filter_map(|((key, expected), found)| {
            let (expected, found) = (expected?, found.get());
            (expected != found)
                .then(|| format!("expected {key} 0x{expected:08X}, found 0x{found:08X}"))
        })
        .collect();
    if !differences.is_empty() {
        return Err(format!(
            "is another device: {}; check its address switches, or correct the settings",
            differences.join("; ")
        ));
    }
    let (sdo_lack, sdo) = match node.sdo_over_udp {
        true => ("offers no SDO over UDP; remove `sdo`", IdentResponse::SDO_BY_UDP),
        false => (
            "offers no SDO, and such a device is not supported",
            IdentResponse::SDO_BY_ASND | IdentResponse::SDO_BY_UDP,
        ),
    };
    let access = match node.access {
        Access::Polled => Some((
            "takes no part in the cycle; set `access = \"async-only\"`",
            IdentResponse::ISOCHRONOUS,
        )),
        Access::Multiplexed { .. } => {
            Some(("cannot be multiplexed; remove `access`", IdentResponse::MULTIPLEXING))
        }
        Access::Chained => Some(("cannot be chained; remove `access`", IdentResponse::CHAINING)),
        Access::AsyncOnly => None,
    };
    for (lack, feature) in access.into_iter().chain([(sdo_lack, sdo)]) {
        if !ident.has_feature(feature) {
            return Err(format!("has the features 0x{:08X}, and so {lack}", ident.features.get()));
        }
    }
    let needed = Duration::from_nanos(ident.response_nanos.get().into());
    if needed > node.response_timeout && node.access != Access::AsyncOnly {
        return Err(format!(
            "takes up to {} to answer and is given {}; raise `response_timeout`",
            show_duration(needed),
            show_duration(node.response_timeout)
        ));
    }
    Ok(())
}

pub fn describe(ident: &IdentResponse) -> String {
    let parts = IDENTITY_KEYS.iter().zip(ident.identity);
    parts.map(|(key, value)| format!("{key} 0x{:08X}", value.get())).collect::<Vec<_>>().join(", ")
}
