//! Cuts frames into fragments, one frame at a time (FRAG_D and FRAG_S, 4.9.6.1).

use crate::net::ethernet::MIN_FRAME_LEN;
use crate::port::Frame;
use crate::profinet::wire::fragment::{Fragment, HEADER_LEN, UNIT};
use crate::role::{CyclicContext, Verdict};

const ADDRESSES_LEN: usize = 12;
const CHECK_SEQUENCE_LEN: usize = 4;
/// Table 216.
const LEAST_DATA_LEN: usize = 5 * UNIT;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Cutting {
    #[default]
    Off,
    /// To what is left of the green period.
    Dynamic,
    /// To at most this many octets, with the check sequence.
    Static(u16),
}

impl Cutting {
    /// The longest frame that leaves whole when there is time for any.
    pub fn longest_frame(self) -> usize {
        match self {
            Self::Static(size) => usize::from(size) - CHECK_SEQUENCE_LEN,
            Self::Off | Self::Dynamic => usize::MAX,
        }
    }
}

/// A frame of which some may have left already.
pub struct Cut {
    frame: Frame,
    /// The addresses and the tag, which every fragment repeats.
    head_len: usize,
    next_octet: usize,
    sequence: u8,
    number: u8,
}

impl Cut {
    pub fn new(frame: Frame, sequence: u8) -> Self {
        let head_len = head_len(&frame);
        Self { frame, head_len, next_octet: head_len, sequence, number: 0 }
    }

    /// Whether a first fragment of `frame` fits into `room` octets.
    pub fn can_begin(frame: &Frame, room: usize) -> bool {
        let head_len = head_len(frame);
        portion(head_len, frame.len() - head_len, room, true).is_some()
    }

    /// Whether the next fragment fits into `room` octets.
    pub fn can_go_on(&self, room: usize) -> bool {
        self.portion(room).is_some()
    }

    pub fn is_done(&self) -> bool {
        self.next_octet == self.frame.len()
    }

    pub fn next_fragment(&mut self, room: usize, cx: &mut CyclicContext<'_>) -> Option<Frame> {
        let data = &self.frame[self.next_octet..][..self.portion(room)?];
        self.next_octet += data.len();
        let more_follows = self.next_octet < self.frame.len();
        let fragment =
            Fragment { sequence: self.sequence, number: self.number, more_follows, data };
        self.number += 1;
        cx.build(|buffer, _| {
            buffer[..self.head_len].copy_from_slice(&self.frame[..self.head_len]);
            self.head_len + fragment.write(&mut buffer[self.head_len..])
        })
    }

    pub fn end(self, verdict: Verdict, cx: &mut CyclicContext<'_>) {
        cx.dispose(self.frame, verdict);
    }

    fn portion(&self, room: usize) -> Option<usize> {
        portion(self.head_len, self.frame.len() - self.next_octet, room, self.number == 0)
    }
}

fn head_len(frame: &[u8]) -> usize {
    if frame[ADDRESSES_LEN..].starts_with(&[0x81, 0x00]) {
        ADDRESSES_LEN + 4
    } else {
        ADDRESSES_LEN
    }
}

/// How much of the `left` octets the next fragment takes. The last fragment must be long enough to
/// need no padding, as that would pass for data.
fn portion(head_len: usize, left: usize, room: usize, is_first: bool) -> Option<usize> {
    let room = room.checked_sub(head_len + HEADER_LEN)?;
    if left <= room && !is_first {
        return Some(left);
    }
    let least = (MIN_FRAME_LEN - head_len - HEADER_LEN).max(LEAST_DATA_LEN);
    let len = room.min(left.checked_sub(least)?) / UNIT * UNIT;
    (len >= least).then_some(len)
}
