//! Numbers as description files spell them.

use std::fmt;
use std::ops::RangeInclusive;

/// Decimal, or hexadecimal after `0x`.
pub fn integer<T: TryFrom<i128>>(text: &str) -> Option<T> {
    let text = text.trim();
    let number = match text.strip_prefix("0x").or_else(|| text.strip_prefix("0X")) {
        Some(digits) => i128::from_str_radix(digits, 16),
        None => text.parse(),
    };
    number.ok()?.try_into().ok()
}

/// As in `0x01,0xFF`.
pub fn octet_list(text: &str) -> Option<Vec<u8>> {
    let items = text.split(|c: char| c == ',' || c.is_whitespace());
    items.filter(|item| !item.is_empty()).map(integer).collect()
}

/// A set that is written like `1..4 8`.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Numbers {
    /// Ascending and disjoint.
    ranges: Vec<RangeInclusive<i128>>,
}

impl Numbers {
    pub fn parse(text: &str) -> Option<Self> {
        let items = text.split(|c: char| c.is_whitespace() || c == ',' || c == ';');
        let ranges = items.filter(|item| !item.is_empty()).map(|item| {
            let (low, high) = item.split_once("..").unwrap_or((item, item));
            Some(integer(low)?..=integer(high)?)
        });
        ranges.collect()
    }

    pub fn only(number: u16) -> Self {
        [number.into()..=number.into()].into_iter().collect()
    }

    pub fn contains(&self, number: impl Into<i128>) -> bool {
        let number = number.into();
        let candidate = self.ranges.partition_point(|range| *range.end() < number);
        self.ranges.get(candidate).is_some_and(|range| range.contains(&number))
    }

    /// The members that can be slots, subslots or clock factors, in ascending order.
    pub fn iter(&self) -> impl Iterator<Item = u16> {
        let clip = |range: &RangeInclusive<i128>| {
            *range.start().max(&0)..=*range.end().min(&u16::MAX.into())
        };
        self.ranges.iter().flat_map(clip).map(|number| number as u16)
    }

    pub fn union(&self, other: &Self) -> Self {
        self.ranges.iter().chain(&other.ranges).cloned().collect()
    }
}

impl FromIterator<RangeInclusive<i128>> for Numbers {
    fn from_iter<I: IntoIterator<Item = RangeInclusive<i128>>>(ranges: I) -> Self {
        let mut ranges: Vec<_> = ranges.into_iter().filter(|range| !range.is_empty()).collect();
        ranges.sort_by_key(|range| *range.start());
        ranges.dedup_by(|next, kept| {
            let overlaps = next.start() <= kept.end();
            if overlaps {
                *kept = *kept.start()..=*kept.end().max(next.end());
            }
            overlaps
        });
        Self { ranges }
    }
}

impl fmt::Display for Numbers {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        for (position, range) in self.ranges.iter().enumerate() {
            write!(out, "{}{}", if position == 0 { "" } else { " " }, range.start())?;
            if range.start() != range.end() {
                write!(out, "..{}", range.end())?;
            }
        }
        Ok(())
    }
}
