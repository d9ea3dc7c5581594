//! Identifiers that must not repeat, from the station's seed (SplitMix64). They are no secrets.

use crate::profinet::wire::uuid::Uuid;
use crate::role::Station;

pub struct Random(u64);

impl Random {
    pub fn new(station: &Station) -> Self {
        Self(
            station
                .mac
                .0
                .iter()
                .fold(station.seed, |seed, &octet| seed.rotate_left(8) ^ u64::from(octet)),
        )
    }

    pub fn next(&mut self) -> u64 {
        self.0 = self.0.wrapping_add(0x9E37_79B9_7F4A_7C15);
        let mixed = (self.0 ^ self.0 >> 30).wrapping_mul(0xBF58_476D_1CE4_E5B9);
        let mixed = (mixed ^ mixed >> 27).wrapping_mul(0x94D0_49BB_1331_11EB);
        mixed ^ mixed >> 31
    }

    /// Of version 4.
    pub fn uuid(&mut self) -> Uuid {
        let Uuid(mut octets) = Uuid::new(u128::from(self.next()) << 64 | u128::from(self.next()));
        octets[6] = octets[6] & 0x0F | 0x40;
        octets[8] = octets[8] & 0x3F | 0x80;
        Uuid(octets)
    }
}
