//! The status octet of a value-and-status pair. Its top two bits are the quality.

pub const OUT_OF_SERVICE: u8 = 0x1C;
pub const NO_COMMUNICATION: u8 = 0x18;
pub const DEVICE_FAILURE: u8 = 0x0C;
pub const UNCERTAIN: u8 = 0x40;
pub const GOOD: u8 = 0x80;
/// What a block wants of a set point that comes from a host.
pub const GOOD_CASCADE: u8 = 0xC0;

pub fn is_usable(status: u8, accepts_uncertain: bool) -> bool {
    status >= if accepts_uncertain { UNCERTAIN } else { GOOD }
}

pub fn in_words(status: u8) -> String {
    let quality = if status < UNCERTAIN { "bad" } else { "uncertain" };
    format!("its status is {quality} (0x{status:02X})")
}
