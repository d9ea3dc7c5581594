//! Reads frames by their offsets, so that these tests do not rely on the parsers under test.

use std::time::Duration;

use cyclegate::unstable::sim::{Captured, Side, World};

pub const MS: Duration = Duration::from_millis(1);

/// The data of a tagged cyclic PROFINET frame.
pub fn cyclic_data(frame: &Captured) -> Option<&[u8]> {
    let bytes = &frame.bytes;
    let is_cyclic = bytes[12..14] == [0x81, 0]
        && bytes[16..18] == [0x88, 0x92]
        && (0x80..0xFC).contains(&bytes[18]);
    is_cyclic.then(|| &bytes[20..bytes.len() - 4])
}

pub fn is_pres(frame: &Captured) -> bool {
    frame.bytes[12..15] == [0x88, 0xAB, 4]
}

/// The RD flag and first octet of a PReq.
pub fn preq(frame: &Captured) -> Option<(bool, u8)> {
    (frame.bytes[12..15] == [0x88, 0xAB, 3]).then(|| (frame.bytes[18] & 1 == 1, frame.bytes[24]))
}

pub fn sent_by<'a>(
    world: &'a World,
    network: &str,
    side: Side,
) -> impl DoubleEndedIterator<Item = &'a Captured> + use<'a> {
    world.capture(network).iter().filter(move |frame| frame.from == side)
}
