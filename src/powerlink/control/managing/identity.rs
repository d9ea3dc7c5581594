//! Whether the device that answered is one that the settings ask for.

use std::time::Duration;

use crate::powerlink::network::{IDENTITY_KEYS, Node};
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
    for (feature, lack) in [
        (IdentResponse::ISOCHRONOUS, "takes no part in the cycle"),
        (IdentResponse::SDO_BY_ASND, "offers no SDO in ASnd frames"),
    ] {
        if !ident.has_feature(feature) {
            return Err(format!("{lack}, and such a device is not supported"));
        }
    }
    let needed = Duration::from_nanos(ident.response_nanos.get().into());
    if needed > node.response_timeout {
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
