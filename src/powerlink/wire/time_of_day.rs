//! The time that the managing node publishes (5.1.10). Both parts are little endian.

use std::time::Duration;

const MILLIS_PER_DAY: u64 = 86_400_000;
/// From 1970 to 1984.
const EPOCH_DAYS: u64 = 5113;

/// `time` counts from 1970.
pub fn encode(time: Duration) -> [u8; 6] {
    let millis = time.as_millis() as u64;
    let [a, b, c, d] = ((millis % MILLIS_PER_DAY) as u32).to_le_bytes();
    let [e, f] = ((millis / MILLIS_PER_DAY).saturating_sub(EPOCH_DAYS) as u16).to_le_bytes();
    [a, b, c, d, e, f]
}

pub fn decode(octets: &[u8]) -> Option<Duration> {
    let &[a, b, c, d, e, f] = octets.first_chunk()?;
    let days = EPOCH_DAYS + u64::from(u16::from_le_bytes([e, f]));
    let millis = u32::from_le_bytes([a, b, c, d & 0x0F]);
    Some(Duration::from_millis(days * MILLIS_PER_DAY + u64::from(millis)))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn days_count_from_1984() {
        let second_of_january = Duration::from_millis(441_763_200_000 + MILLIS_PER_DAY + 258);
        assert_eq!(encode(second_of_january), [2, 1, 0, 0, 1, 0]);
        assert_eq!(decode(&[2, 1, 0, 0, 1, 0]), Some(second_of_january));
    }
}
