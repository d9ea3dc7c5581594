//! Receives PTCP's frames with their time stamps, and makes no system call while there are none.
//!
//! A mapped ring only announces the frames. Its slots are too small for any, so the kernel queues
//! each on the socket as well. The ring's own stamps will not do: where a driver works them out on
//! demand, as `igc` does, the ring holds a pointer in their place.

use std::io;
use std::os::fd::{AsFd, AsRawFd, BorrowedFd, OwnedFd};
use std::sync::Weak;
use std::sync::atomic::{AtomicU32, Ordering};

use super::source::Source;
use crate::port::interface::Interface;
use crate::port::monitor::Losses;
use crate::port::packet::{self, Inbox, Selection};
use crate::port::sys::{self, LentFd, Mapping};
use crate::port::{Frame, FrameCache, FramePool};

/// The kernel's header, and no more of a frame than its own header.
const SLOT_LEN: usize = 80;
/// A whole number of pages of any usual size.
const RING_LEN: usize = 1 << 16;
const SLOTS: usize = RING_LEN / SLOT_LEN;

pub struct Arrivals {
    ring: Mapping,
    next_slot: usize,
    socket: LentFd,
    inbox: Inbox,
    is_drained: bool,
}

impl Arrivals {
    pub fn open(interface: &Interface, source: &Source, pool: &FramePool) -> io::Result<Self> {
        let socket = packet::receiving_socket(Selection::Ptcp)?;
        source.stamp_arrivals(socket.as_fd())?;
        let set = |option, value| sys::set_option(&socket, libc::SOL_PACKET, option, &value);
        set(libc::PACKET_VERSION, libc::tpacket_versions::TPACKET_V2 as libc::c_int)?;
        set(libc::PACKET_COPY_THRESH, 1)?;
        let layout = libc::tpacket_req {
            tp_block_size: RING_LEN as _,
            tp_block_nr: 1,
            tp_frame_size: SLOT_LEN as _,
            tp_frame_nr: SLOTS as _,
        };
        sys::set_option(&socket, libc::SOL_PACKET, libc::PACKET_RX_RING, &layout)?;
        let ring = Mapping::new(RING_LEN, libc::MAP_SHARED, socket.as_raw_fd(), 0)?;
        packet::bind(&socket, interface, libc::ETH_P_ALL)?;
        let inbox = Inbox::new(pool).ok_or(io::ErrorKind::OutOfMemory)?;
        Ok(Self { ring, next_slot: 0, socket: LentFd::new(socket), inbox, is_drained: true })
    }

    pub fn receive(
        &mut self,
        source: &mut Source,
        frames: &mut FrameCache,
        batch: &mut Vec<Frame>,
        losses: &Losses,
    ) {
        // The kernel queues a frame before it marks the slot, so none is left without notice.
        for _ in 0..SLOTS {
            let status = self.next_status().load(Ordering::Acquire);
            if status & libc::TP_STATUS_USER == 0 {
                break;
            }
            if status & libc::TP_STATUS_COPY == 0 {
                losses.count();
            }
            self.next_status().store(libc::TP_STATUS_KERNEL, Ordering::Release);
            self.next_slot = (self.next_slot + 1) % SLOTS;
            self.is_drained = false;
        }
        if !self.is_drained {
            let socket = self.socket.as_fd();
            self.is_drained =
                self.inbox.receive(socket, frames, batch, losses, |notes| source.time_in(notes));
        }
    }

    fn next_status(&self) -> &AtomicU32 {
        // SAFETY: each slot lies within the mapping and begins with its aligned status word.
        unsafe { AtomicU32::from_ptr(self.ring.base().add(self.next_slot * SLOT_LEN).cast()) }
    }

    pub fn descriptor(&self) -> BorrowedFd<'_> {
        self.socket.as_fd()
    }

    pub fn lend(&self) -> Weak<OwnedFd> {
        self.socket.lend()
    }
}
