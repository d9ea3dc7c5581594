//! Sends frames in batches, with one system call for each.

use std::collections::VecDeque;
use std::io;
use std::os::fd::{AsRawFd, BorrowedFd};

use crate::port::idle::Work;
use crate::port::monitor::Losses;
use crate::port::{BATCH, FRAME_LENGTHS, Frame, FrameCache, sys};

pub const CAPACITY: usize = 256;

pub struct Outbox {
    waiting: VecDeque<Frame>,
    messages: [libc::mmsghdr; BATCH],
    vectors: [libc::iovec; BATCH],
}

// SAFETY: the raw pointers are set before each call that uses them, and only to what `self` owns.
unsafe impl Send for Outbox {}

impl Outbox {
    pub fn new() -> Self {
        // SAFETY: these C structures hold only integers and raw pointers, for which zero is valid.
        let (messages, vectors) = unsafe { std::mem::zeroed() };
        Self { waiting: VecDeque::with_capacity(CAPACITY), messages, vectors }
    }

    pub fn push(&mut self, frame: Frame) -> Result<(), Frame> {
        if self.waiting.len() == CAPACITY || !FRAME_LENGTHS.contains(&frame.len()) {
            return Err(frame);
        }
        self.waiting.push_back(frame);
        Ok(())
    }

    pub fn flush(
        &mut self,
        socket: BorrowedFd<'_>,
        frames: &mut FrameCache,
        losses: &Losses,
    ) -> Work {
        while !self.waiting.is_empty() {
            let done = match self.write(socket) {
                Ok(0) => return Work::Blocked,
                Ok(sent) => sent,
                Err(error) if error.kind() == io::ErrorKind::WouldBlock => return Work::Blocked,
                // Kept until the link is back, the frame would deliver stale data.
                Err(_) => {
                    losses.count();
                    1
                }
            };
            self.waiting.drain(..done).for_each(|frame| frames.recycle(frame));
        }
        Work::None
    }

    /// Returns how many frames left, or why the first did not.
    fn write(&mut self, socket: BorrowedFd<'_>) -> io::Result<usize> {
        let slots = self.messages.iter_mut().zip(&mut self.vectors);
        for ((message, vector), frame) in slots.zip(&self.waiting) {
            let first_octet = frame.as_ptr().cast_mut().cast();
            *vector = libc::iovec { iov_base: first_octet, iov_len: frame.len() };
            message.msg_hdr.msg_iov = vector;
            message.msg_hdr.msg_iovlen = 1;
        }
        let (messages, count) = (self.messages.as_mut_ptr(), self.waiting.len().min(BATCH));
        // SAFETY: the first `count` messages point to waiting frames, which the kernel only reads.
        let sent = unsafe {
            libc::sendmmsg(socket.as_raw_fd(), messages, count as _, libc::MSG_DONTWAIT as _)
        };
        sys::check(sent).map(|sent| sent as usize)
    }
}
