//! Receives a batch of frames with one system call, straight into buffers of the pool.

use std::os::fd::{AsRawFd, BorrowedFd};

use crate::port::monitor::Losses;
use crate::port::{BATCH, FRAME_LENGTHS, Frame, FrameCache, FramePool, MAX_FRAME_LEN, sys};

const ADDRESSES_LEN: usize = 12;
const TAG_LEN: usize = 4;

/// The one control message that the socket is set to give.
#[repr(C)]
struct Control {
    header: libc::cmsghdr,
    packet: libc::tpacket_auxdata,
}

pub struct Inbox {
    buffers: Vec<Frame>,
    messages: [libc::mmsghdr; BATCH],
    vectors: [libc::iovec; BATCH],
    controls: [Control; BATCH],
}

// SAFETY: the raw pointers are set before each call that uses them, and only to what `self` owns.
unsafe impl Send for Inbox {}

impl Inbox {
    pub fn new(pool: &FramePool) -> Option<Self> {
        let buffers = (0..BATCH).map(|_| pool.take()).collect::<Option<_>>()?;
        // SAFETY: these C structures hold only integers and raw pointers, for which zero is valid.
        let (messages, vectors, controls) = unsafe { std::mem::zeroed() };
        Some(Self { buffers, messages, vectors, controls })
    }

    pub fn receive(
        &mut self,
        socket: BorrowedFd<'_>,
        frames: &mut FrameCache,
        batch: &mut Vec<Frame>,
        losses: &Losses,
    ) {
        for slot in 0..self.read(socket) {
            let len = self.messages[slot].msg_len as usize;
            let tag = self.stripped_tag(slot);
            let fits = FRAME_LENGTHS.contains(&(len + tag.map_or(0, |tag| tag.len())));
            // A buffer leaves only for another, so the socket drains even when the pool is empty.
            let Some(replacement) = fits.then(|| frames.take()).flatten() else {
                losses.count();
                continue;
            };
            let mut frame = std::mem::replace(&mut self.buffers[slot], replacement);
            match tag {
                Some(tag) => {
                    frame.place(0, TAG_LEN + len);
                    frame.copy_within(TAG_LEN..TAG_LEN + ADDRESSES_LEN, 0);
                    frame[ADDRESSES_LEN..][..TAG_LEN].copy_from_slice(&tag);
                }
                None => frame.place(TAG_LEN, len),
            }
            batch.push(frame);
        }
    }

    /// Fills the first buffers, leaving room in front for a tag, and returns how many.
    fn read(&mut self, socket: BorrowedFd<'_>) -> usize {
        let parts = self.vectors.iter_mut().zip(&mut self.controls).zip(&mut self.buffers);
        for (message, ((vector, control), frame)) in self.messages.iter_mut().zip(parts) {
            let room = &mut frame.buffer()[TAG_LEN..][..MAX_FRAME_LEN];
            *vector = libc::iovec { iov_base: room.as_mut_ptr().cast(), iov_len: room.len() };
            message.msg_hdr.msg_iov = vector;
            message.msg_hdr.msg_iovlen = 1;
            message.msg_hdr.msg_control = std::ptr::from_mut(control).cast();
            message.msg_hdr.msg_controllen = size_of::<Control>() as _;
        }
        // With MSG_TRUNC the length is that on the wire, which gives an oversize frame away.
        let flags = libc::MSG_DONTWAIT | libc::MSG_TRUNC;
        let (messages, no_timeout) = (self.messages.as_mut_ptr(), std::ptr::null_mut());
        // SAFETY: each of the `BATCH` messages points to room that `self` owns, of the stated size.
        let count = unsafe {
            libc::recvmmsg(socket.as_raw_fd(), messages, BATCH as _, flags as _, no_timeout)
        };
        // An interface that goes down is reported here once. Reading the error clears it.
        sys::check(count).unwrap_or(0) as usize
    }

    fn stripped_tag(&self, slot: usize) -> Option<[u8; TAG_LEN]> {
        let Control { header, packet } = &self.controls[slot];
        let is_tagged = self.messages[slot].msg_hdr.msg_controllen != 0
            && (header.cmsg_level, header.cmsg_type) == (libc::SOL_PACKET, libc::PACKET_AUXDATA)
            && packet.tp_status & libc::TP_STATUS_VLAN_VALID != 0;
        let tag = u32::from(packet.tp_vlan_tpid) << 16 | u32::from(packet.tp_vlan_tci);
        is_tagged.then(|| tag.to_be_bytes())
    }
}
