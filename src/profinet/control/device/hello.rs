//! Fast start-up: the station announces itself as soon as it has a link (5.2.21, 5.6.3.10).

use std::time::Duration;

use serde::{Deserialize, Serialize};

use crate::profinet::wire::codec::{Reader, Truncated};
use crate::profinet::wire::record::block_type;
use crate::profinet::wire::status::RecordError;
use crate::time::Instant;

const MAX_MILLIS: u16 = 1000;
const MAX_RETRIES: u8 = 15;

/// As the controller set them. They are stored, so their format is promised to users.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct HelloTerms {
    delay_ms: u16,
    interval_ms: u16,
    retries: u8,
}

impl HelloTerms {
    /// Takes the body of a PDInterfaceFSUDataAdjust record. `None` means no Hello.
    pub fn parse(mut body: Reader<'_>) -> Result<Option<Self>, RecordError> {
        let mut find = || -> Result<_, Truncated> {
            body.u16()?;
            while !body.is_empty() {
                let mut block = body.block()?;
                if block.kind == block_type::HELLO {
                    let fields = block.body.u16().map(|_padding| &mut block.body)?;
                    return Ok(Some([fields.u32()?, fields.u32()?, fields.u32()?, fields.u32()?]));
                }
            }
            Ok(None)
        };
        let Some([mode, interval, retries, delay]) =
            find().map_err(|_| RecordError::WriteLength)?
        else {
            return Ok(None);
        };
        let delay = match mode & 3 {
            0 => return Ok(None),
            1 => 0,
            2 => delay,
            _ => return Err(RecordError::InvalidParameter),
        };
        let is_valid = (1..=MAX_MILLIS.into()).contains(&interval)
            && (1..=MAX_RETRIES.into()).contains(&retries)
            && delay <= MAX_MILLIS.into();
        let terms =
            Self { delay_ms: delay as u16, interval_ms: interval as u16, retries: retries as u8 };
        if is_valid { Ok(Some(terms)) } else { Err(RecordError::InvalidParameter) }
    }
}

#[derive(Default)]
pub struct Greeter {
    had_link: bool,
    /// When the next is due, and how many follow it.
    next: Option<(Instant, u8)>,
}

impl Greeter {
    /// Says whether a Hello is due now. `terms` is `None` while none is wanted.
    pub fn is_due(&mut self, terms: Option<HelloTerms>, has_link: bool, now: Instant) -> bool {
        let had_link = std::mem::replace(&mut self.had_link, has_link);
        let Some(terms) = terms.filter(|_| has_link) else {
            self.next = None;
            return false;
        };
        let after = |millis: u16| now + Duration::from_millis(millis.into());
        if !had_link {
            self.next = Some((after(terms.delay_ms), terms.retries));
        }
        let Some((_, left)) = self.next.take_if(|(due, _)| *due <= now) else { return false };
        self.next = left.checked_sub(1).map(|left| (after(terms.interval_ms.max(1)), left));
        true
    }

    pub fn deadline(&self) -> Option<Instant> {
        self.next.map(|(due, _)| due)
    }
}
