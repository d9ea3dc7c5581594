//! Joins the fragments that arrive on one port (DEFRAG, 4.9.6.2).

use crate::net::{DropReason, EthernetFrame};
use crate::port::Frame;
use crate::profinet::wire::fragment::{Fragment, HEADER_LEN};
use crate::profinet::wire::split_frame_id;
use crate::role::{CyclicContext, Verdict};

/// One for each priority (Table 212), which also serves a sender that has fewer.
const STREAMS: usize = 8;
/// Without its tag and its check sequence.
const MAX_FRAME_LEN: usize = 1514;

struct Partial {
    /// In the buffer of the first fragment.
    frame: Frame,
    sequence: u8,
    next_number: u8,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct ReassemblyCounts {
    pub fragments: u64,
    pub joined: u64,
    /// Frames of which a part had come.
    pub discarded: u64,
}

/// It needs no timer, as each stream holds one buffer at most.
#[derive(Default)]
pub struct Reassembly {
    streams: [Option<Partial>; STREAMS],
    pub counts: ReassemblyCounts,
}

impl Reassembly {
    /// Gives the whole frame once its last fragment has come.
    pub fn take(&mut self, mut frame: Frame, cx: &mut CyclicContext<'_>) -> Option<Frame> {
        self.counts.fragments += 1;
        let tag = EthernetFrame::parse(&frame).ok().and_then(|parsed| parsed.header.tag);
        let (stream, tag_len) = tag.map_or((0, 0), |tag| (usize::from(tag >> 13), 4));
        let head_len = 12 + tag_len;
        let parsed = split_frame_id(&frame[head_len + 2..]).map_err(DropReason::from);
        let outcome = match parsed.and_then(|(id, pdu)| Fragment::parse(id, pdu)) {
            Ok(Fragment { number: 0, more_follows: true, sequence, data }) => {
                let (start, len) = (head_len + HEADER_LEN, data.len());
                frame.copy_within(start..start + len, head_len);
                frame.set_len(head_len + len);
                self.discard(stream, cx);
                self.streams[stream] = Some(Partial { frame, sequence, next_number: 1 });
                return None;
            }
            Ok(fragment) => match &mut self.streams[stream] {
                Some(partial) => {
                    partial.append(&frame[..head_len], &fragment, MAX_FRAME_LEN + tag_len)
                }
                None => Err(DropReason::Unexpected),
            },
            Err(reason) => Err(reason),
        };
        cx.dispose(frame, outcome.map_or_else(Verdict::Drop, |_| Verdict::Consumed));
        match outcome {
            Ok(is_whole) => {
                self.counts.joined += u64::from(is_whole);
                self.streams[stream].take_if(|_| is_whole).map(|partial| partial.frame)
            }
            Err(_) => {
                self.discard(stream, cx);
                None
            }
        }
    }

    pub fn discard_all(&mut self, cx: &mut CyclicContext<'_>) {
        (0..STREAMS).for_each(|stream| self.discard(stream, cx));
    }

    fn discard(&mut self, stream: usize, cx: &mut CyclicContext<'_>) {
        if let Some(partial) = self.streams[stream].take() {
            self.counts.discarded += 1;
            cx.dispose(partial.frame, Verdict::Drop(DropReason::Truncated));
        }
    }
}

impl Partial {
    /// Returns whether the frame is whole.
    fn append(
        &mut self,
        head: &[u8],
        fragment: &Fragment<'_>,
        max_len: usize,
    ) -> Result<bool, DropReason> {
        if (fragment.sequence, fragment.number) != (self.sequence, self.next_number)
            || !self.frame.starts_with(head)
        {
            return Err(DropReason::Unexpected);
        }
        let (start, end) = (self.frame.len(), self.frame.len() + fragment.data.len());
        let room = self.frame.buffer().get_mut(start..end).filter(|_| end <= max_len);
        room.ok_or(DropReason::Malformed)?.copy_from_slice(fragment.data);
        self.frame.set_len(end);
        self.next_number += 1;
        Ok(!fragment.more_follows)
    }
}
