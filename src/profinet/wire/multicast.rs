//! What a Connect request says of its multicast frames (5.2.4).

use std::time::Duration;

use super::codec::{Reader, Truncated};
use super::connect::{IOCR_BLOCK, MULTICAST_CONSUMER, MULTICAST_PROVIDER, TIMEOUT_UNIT, faulty};
use super::status::{Culprit, Fault};
use crate::net::MacAddress;

pub const MCR_BLOCK: u16 = 0x0106;
/// From IOCRReference to IOCRMulticastMACAdd.
const FIELDS_BETWEEN: usize = 28;

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct MulticastTerms {
    /// The destination of each multicast frame, by its IOCRReference.
    pub groups: Vec<(u16, MacAddress)>,
    pub sources: Vec<Source>,
}

/// The station whose frame the device is to consume.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Source {
    pub reference: u16,
    pub station_name: Vec<u8>,
    pub search_interval: Duration,
    /// How long the start-up may wait for its first frame.
    pub patience: Duration,
}

impl MulticastTerms {
    /// Takes blocks that [`super::connect::ConnectRequest::parse`] has accepted.
    pub fn parse(blocks: &[u8]) -> Result<Self, Fault> {
        let (mut reader, mut terms) = (Reader::new(blocks), Self::default());
        while let Ok(block) = reader.block() {
            match block.kind {
                IOCR_BLOCK => terms.groups.extend(read_group(block.body).ok().flatten()),
                MCR_BLOCK => terms.sources.push(read_source(block.version, block.body)?),
                _ => {}
            }
        }
        Ok(terms)
    }

    pub fn group(&self, reference: u16) -> Option<MacAddress> {
        self.groups.iter().find(|(of, _)| *of == reference).map(|(_, group)| *group)
    }
}

fn read_group(mut body: Reader<'_>) -> Result<Option<(u16, MacAddress)>, Truncated> {
    let (kind, reference) = (body.u16()?, body.u16()?);
    let group = body.bytes(FIELDS_BETWEEN).and_then(|_| body.mac())?;
    Ok(matches!(kind, MULTICAST_PROVIDER | MULTICAST_CONSUMER).then_some((reference, group)))
}

/// Applies Table 670.
fn read_source(version: [u8; 2], mut body: Reader<'_>) -> Result<Source, Fault> {
    let wrong = |field, what| {
        faulty(Culprit::McrBlock, field, format!("a multicast consumer has the wrong {what}"))
    };
    let mut read =
        || Ok((body.u16()?, body.u16()?, body.u16()?, body.u16()?, body.counted_bytes()?));
    let (reference, seconds, protocol, timeout_factor, name) =
        read().map_err(|Truncated| wrong(1, "length"))?;
    let rules = [
        (version[0] == 1, 2, "version"),
        (version[1] == 0, 3, "version"),
        (seconds != 0 && matches!(protocol & 0xFF07, 1 | 2), 5, "address resolution"),
        (timeout_factor <= 100, 6, "timeout"),
        ((1..=240).contains(&name.len()), 7, "length of its provider's name"),
        (name.iter().all(u8::is_ascii_graphic), 8, "name of its provider"),
    ];
    match rules.into_iter().find(|(holds, ..)| !holds) {
        Some((_, field, what)) => Err(wrong(field, what)),
        None => Ok(Source {
            reference,
            station_name: name.to_vec(),
            search_interval: Duration::from_secs(seconds.into()),
            patience: TIMEOUT_UNIT * timeout_factor.into(),
        }),
    }
}
