//! Sends frames at once, and learns from the socket's error queue when they left.

use std::collections::VecDeque;
use std::io;
use std::os::fd::{AsFd, AsRawFd, OwnedFd};
use std::time::Duration;

use super::source::Source;
use crate::port::interface::Interface;
use crate::port::packet::{self, Notes};
use crate::port::{Departure, FRAME_LENGTHS, sys};
use crate::time::{Clock, Instant, SystemClock};

const CAPACITY: usize = 16;
/// Some drivers fetch a stamp from the card on a thread of their own.
const PATIENCE: Duration = Duration::from_millis(100);

/// The kernel gives the frame back with its stamp, and PTCP's sequence number lies within this
/// much of it. The kernel's own numbers cannot be followed across a send that fails.
type Head = [u8; 60];

struct Awaited {
    head: Head,
    tag: u32,
    deadline: Instant,
}

pub struct Departures {
    socket: OwnedFd,
    awaited: VecDeque<Awaited>,
    known: VecDeque<Departure>,
}

impl Departures {
    pub fn open(interface: &Interface, source: &Source) -> io::Result<Self> {
        let socket = sys::socket(libc::AF_PACKET, libc::SOCK_RAW | libc::SOCK_NONBLOCK, 0)?;
        source.stamp_departures(socket.as_fd())?;
        let receives_nothing = 0;
        packet::bind(&socket, interface, receives_nothing)?;
        let (awaited, known) =
            (VecDeque::with_capacity(CAPACITY), VecDeque::with_capacity(CAPACITY));
        Ok(Self { socket, awaited, known })
    }

    /// Returns whether the kernel took the frame.
    pub fn send(&mut self, frame: &[u8], tag: u32) -> bool {
        if !FRAME_LENGTHS.contains(&frame.len()) {
            return false;
        }
        let socket = self.socket.as_raw_fd();
        // SAFETY: the kernel reads no more than `frame`.
        let send =
            || sys::check(unsafe { libc::send(socket, frame.as_ptr().cast(), frame.len(), 0) });
        // The first send after the interface has been down only reports that.
        let is_stale = |error: &io::Error| error.raw_os_error() == Some(libc::ENETDOWN);
        if send().or_else(|error| if is_stale(&error) { send() } else { Err(error) }).is_err() {
            return false;
        }
        let head = std::array::from_fn(|at| frame.get(at).copied().unwrap_or(0));
        push(&mut self.awaited, Awaited { head, tag, deadline: SystemClock.now() + PATIENCE });
        true
    }

    pub fn is_awaiting(&self) -> bool {
        !self.awaited.is_empty()
    }

    /// Returns whether a departure has become known. It is free while none is awaited.
    pub fn collect(&mut self, source: &mut Source) -> bool {
        if !self.is_awaiting() {
            return false;
        }
        // Read first, so that a stall gives up on no stamp that has come.
        let (now, mut has_news) = (SystemClock.now(), false);
        while self.is_awaiting()
            && let Some((head, notes)) = self.read()
        {
            let place = self.awaited.iter().position(|awaited| awaited.head == head);
            if let Some(Awaited { tag, .. }) = place.and_then(|place| self.awaited.remove(place))
                && let Some(time) = source.time_in(&notes)
            {
                push(&mut self.known, Departure { tag, time });
                has_news = true;
            }
        }
        self.awaited.retain(|awaited| awaited.deadline > now);
        has_news
    }

    pub fn pop(&mut self) -> Option<Departure> {
        self.known.pop_front()
    }

    fn read(&self) -> Option<(Head, Notes)> {
        let (mut head, mut notes) = ([0; size_of::<Head>()], Notes::default());
        let mut vector = libc::iovec { iov_base: head.as_mut_ptr().cast(), iov_len: head.len() };
        // SAFETY: the structure holds only integers and raw pointers, for which zero is valid.
        let mut message: libc::msghdr = unsafe { std::mem::zeroed() };
        (message.msg_iov, message.msg_iovlen) = (&raw mut vector, 1);
        notes.lend_to(&mut message);
        let socket = self.socket.as_raw_fd();
        // SAFETY: the message points to `head` and `notes`, with their sizes.
        sys::check(unsafe { libc::recvmsg(socket, &mut message, libc::MSG_ERRQUEUE) }).ok()?;
        notes.written_by(&message);
        Some((head, notes))
    }
}

/// The oldest gives way, so that the queue never grows.
fn push<T>(queue: &mut VecDeque<T>, newest: T) {
    if queue.len() == CAPACITY {
        queue.pop_front();
    }
    queue.push_back(newest);
}
