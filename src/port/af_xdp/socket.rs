//! One AF_XDP socket, bound to one queue of an interface.

use std::io;
use std::os::fd::{AsFd, AsRawFd, BorrowedFd, OwnedFd};
use std::sync::Weak;

use super::receive::ReceiveQueue;
use super::ring::{Consumer, Layout, Producer, Ring};
use super::transmit::{self, Kick, TransmitQueue};
use crate::port::FramePool;
use crate::port::pool::CHUNK_SIZE;
use crate::port::sys::{self, LentFd};

/// Where a socket is to be bound. Only the socket of queue 0 sends, which keeps frames in order.
#[derive(Clone, Copy)]
pub struct Place {
    pub interface_index: u32,
    pub queue: u32,
    pub receive_ring_size: u32,
}

#[derive(Clone, Copy)]
pub enum Memory<'a> {
    /// Registers the pool anew. The flags may insist on `XDP_COPY` or `XDP_ZEROCOPY`.
    Register { pool: &'a FramePool, flags: u16 },
    /// Uses the registration of another socket, and with it that socket's mode.
    ShareWith(BorrowedFd<'a>),
}

/// The kernel's first `xdp_umem_reg`, which every later kernel accepts.
#[repr(C)]
struct Registration {
    address: u64,
    len: u64,
    chunk_size: u32,
    headroom: u32,
}

pub struct Socket {
    descriptor: LentFd,
    receive_ring_size: u32,
    pub is_zero_copy: bool,
}

impl Socket {
    pub fn bind(place: Place, memory: Memory<'_>) -> io::Result<Self> {
        let socket = sys::socket(libc::AF_XDP, libc::SOCK_RAW, 0)?;
        let (flags, shared_with) = match memory {
            Memory::Register { pool, flags } => {
                let registration = Registration {
                    address: pool.base_address(),
                    len: (pool.chunks() * CHUNK_SIZE) as u64,
                    chunk_size: CHUNK_SIZE as u32,
                    headroom: 0,
                };
                sys::set_option(&socket, libc::SOL_XDP, libc::XDP_UMEM_REG, &registration)?;
                (flags | libc::XDP_USE_NEED_WAKEUP, 0)
            }
            Memory::ShareWith(other) => (libc::XDP_SHARED_UMEM, other.as_raw_fd() as u32),
        };

        let add_ring = |ring, size: u32| sys::set_option(&socket, libc::SOL_XDP, ring, &size);
        add_ring(libc::XDP_RX_RING, place.receive_ring_size)?;
        add_ring(libc::XDP_UMEM_FILL_RING, place.receive_ring_size)?;
        // The kernel wants a completion ring even where nothing is sent.
        add_ring(libc::XDP_UMEM_COMPLETION_RING, transmit::CAPACITY)?;
        if place.queue == 0 {
            add_ring(libc::XDP_TX_RING, transmit::CAPACITY)?;
        }

        let address = libc::sockaddr_xdp {
            sxdp_family: libc::AF_XDP as u16,
            sxdp_flags: flags,
            sxdp_ifindex: place.interface_index,
            sxdp_queue_id: place.queue,
            sxdp_shared_umem_fd: shared_with,
        };
        sys::bind(&socket, &address)?;
        let options: u32 = sys::option(&socket, libc::SOL_XDP, libc::XDP_OPTIONS)?;
        Ok(Self {
            descriptor: LentFd::new(socket),
            receive_ring_size: place.receive_ring_size,
            is_zero_copy: options & libc::XDP_OPTIONS_ZEROCOPY != 0,
        })
    }

    pub fn map_receive_queue(&self) -> io::Result<ReceiveQueue> {
        let ([receive, _, fill, _], size) = (self.layouts()?, self.receive_ring_size);
        let fill = Ring::map(self.as_fd(), libc::XDP_UMEM_PGOFF_FILL_RING, fill, size)?;
        let arrived = Ring::map(self.as_fd(), libc::XDP_PGOFF_RX_RING as u64, receive, size)?;
        Ok(ReceiveQueue::new(Producer::new(fill), Consumer::new(arrived), size))
    }

    pub fn map_transmit_queue(&self, pool: &FramePool) -> io::Result<TransmitQueue> {
        let ([_, transmit, _, completion], size) = (self.layouts()?, transmit::CAPACITY);
        let waiting = Ring::map(self.as_fd(), libc::XDP_PGOFF_TX_RING as u64, transmit, size)?;
        let completed =
            Ring::map(self.as_fd(), libc::XDP_UMEM_PGOFF_COMPLETION_RING, completion, size)?;
        let (waiting, completed) = (Producer::new(waiting), Consumer::new(completed));
        Ok(TransmitQueue::new(waiting, completed, pool, self.is_zero_copy))
    }

    fn layouts(&self) -> io::Result<[Layout; 4]> {
        sys::option(self, libc::SOL_XDP, libc::XDP_MMAP_OFFSETS)
    }

    pub fn kick_transmit(&self) -> Kick {
        let socket = self.as_fd().as_raw_fd();
        // SAFETY: the buffer is empty, so nothing is read.
        let result = unsafe { libc::send(socket, std::ptr::null(), 0, libc::MSG_DONTWAIT) };
        match sys::check(result).err().and_then(|error| error.raw_os_error()) {
            Some(libc::ENETDOWN | libc::ENXIO) => Kick::Refused,
            Some(libc::EBUSY) if !self.is_zero_copy => Kick::FrameDropped,
            // Whatever was not sent is still in the ring.
            _ => Kick::Accepted,
        }
    }

    /// Tells a zero-copy driver that has run out of buffers to look at the fill ring again.
    pub fn kick_receive(&self) {
        let socket = self.as_fd().as_raw_fd();
        // SAFETY: the buffer is empty, so nothing is written.
        unsafe { libc::recv(socket, std::ptr::null_mut(), 0, libc::MSG_DONTWAIT) };
    }

    pub fn lend(&self) -> Weak<OwnedFd> {
        self.descriptor.lend()
    }
}

impl AsFd for Socket {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.descriptor.as_fd()
    }
}

/// The frames that the kernel has dropped at a socket.
pub fn drops(socket: impl AsFd) -> io::Result<u64> {
    // The last two count looks at an empty ring, not frames.
    let [no_buffer, bad_receive, bad_transmit, ring_full, _, _]: [u64; 6] =
        sys::option(socket, libc::SOL_XDP, libc::XDP_STATISTICS)?;
    Ok(no_buffer + bad_receive + bad_transmit + ring_full)
}
