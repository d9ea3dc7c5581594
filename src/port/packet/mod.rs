//! A port on AF_PACKET, which works on any Ethernet interface.

mod inbox;
mod notes;
mod outbox;
mod selection;

use std::ffi::c_int;
use std::io;
use std::os::fd::{AsFd, BorrowedFd, OwnedFd};
use std::sync::Weak;

pub use self::inbox::Inbox;
pub use self::notes::Notes;
use self::outbox::Outbox;
pub use self::selection::Selection;
use super::capability::{self, Capability};
use super::idle::{Backlog, Work};
use super::interface::Interface;
use super::monitor::Losses;
use super::sys::{self, LentFd};
use super::{
    BATCH, Duty, Frame, FrameCache, FramePool, OpenPort, Port, PortError, PortMonitor, PortSample,
};

pub const MODE: &str = "packet";
pub const BUFFERS_NEEDED: usize = BATCH + outbox::CAPACITY;

/// The kernel doubles this, which makes room for about a thousand full frames.
const SOCKET_BUFFER_LEN: c_int = 1 << 20;

struct PacketPort {
    socket: LentFd,
    inbox: Inbox,
    outbox: Outbox,
    losses: Losses,
    backlog: Backlog,
}

pub fn open(interface: Interface, pool: &FramePool, duty: Duty) -> Result<OpenPort, PortError> {
    capability::require("AF_PACKET", &[Capability::NetRaw])?;
    let mac = interface.ethernet_address()?;
    let inbox = Inbox::new(pool).ok_or_else(|| PortError::PoolTooSmall {
        interface: interface.name.clone(),
        needed: BUFFERS_NEEDED,
    })?;
    let selection = if duty.wants_time_stamps { Selection::AllButPtcp } else { Selection::All };
    let socket =
        bound_socket(&interface, selection).map_err(interface.failed_to("open AF_PACKET on"))?;
    let port = PacketPort {
        socket: LentFd::new(socket),
        inbox,
        outbox: Outbox::new(),
        losses: Losses::default(),
        backlog: Backlog::default(),
    };
    let monitor = PacketMonitor {
        interface,
        socket: port.socket.lend(),
        losses: port.losses.clone(),
        overflows: 0,
    };
    Ok(OpenPort { port: Box::new(port), mac, mode: MODE, monitor: Box::new(monitor) })
}

/// An unbound socket, which receives nothing. While it is open the card accepts frames for every
/// address; the kernel undoes that however the process ends.
pub fn promiscuous_socket(interface: &Interface) -> io::Result<OwnedFd> {
    let socket = sys::socket(libc::AF_PACKET, libc::SOCK_RAW, 0)?;
    accept_all_addresses(&socket, interface)?;
    Ok(socket)
}

fn accept_all_addresses(socket: &OwnedFd, interface: &Interface) -> io::Result<()> {
    for kind in [libc::PACKET_MR_PROMISC, libc::PACKET_MR_ALLMULTI] {
        let membership = libc::packet_mreq {
            mr_ifindex: interface.index as c_int,
            mr_type: kind as u16,
            mr_alen: 0,
            mr_address: [0; 8],
        };
        sys::set_option(socket, libc::SOL_PACKET, libc::PACKET_ADD_MEMBERSHIP, &membership)?;
    }
    Ok(())
}

fn bound_socket(interface: &Interface, selection: Selection) -> io::Result<OwnedFd> {
    let socket = receiving_socket(selection)?;
    accept_all_addresses(&socket, interface)?;
    bind(&socket, interface, libc::ETH_P_ALL)?;
    Ok(socket)
}

/// A socket for an [`Inbox`], yet to be bound.
pub fn receiving_socket(selection: Selection) -> io::Result<OwnedFd> {
    let socket = sys::socket(libc::AF_PACKET, libc::SOCK_RAW, 0)?;
    selection.apply_to(&socket)?;
    for option in [libc::PACKET_AUXDATA, libc::PACKET_IGNORE_OUTGOING] {
        sys::set_option::<c_int>(&socket, libc::SOL_PACKET, option, &1)?;
    }
    // Only CAP_NET_ADMIN may exceed the host's limit.
    let set_size = |option| sys::set_option(&socket, libc::SOL_SOCKET, option, &SOCKET_BUFFER_LEN);
    set_size(libc::SO_RCVBUFFORCE).or_else(|_| set_size(libc::SO_RCVBUF))?;
    Ok(socket)
}

pub fn bind(socket: &OwnedFd, interface: &Interface, protocol: c_int) -> io::Result<()> {
    let address = libc::sockaddr_ll {
        sll_family: libc::AF_PACKET as u16,
        sll_protocol: (protocol as u16).to_be(),
        sll_ifindex: interface.index as c_int,
        sll_hatype: 0,
        sll_pkttype: 0,
        sll_halen: 0,
        sll_addr: [0; 8],
    };
    sys::bind(socket, &address)
}

/// The frames that a socket had no room for, since the last call.
pub fn take_overflows(socket: &OwnedFd) -> u64 {
    sys::option::<[u32; 2]>(socket, libc::SOL_PACKET, libc::PACKET_STATISTICS)
        .map_or(0, |[_, dropped]| dropped.into())
}

impl Port for PacketPort {
    fn receive(&mut self, frames: &mut FrameCache, batch: &mut Vec<Frame>) {
        self.inbox.receive(self.socket.as_fd(), frames, batch, &self.losses, |_| None);
    }

    fn send(&mut self, frame: Frame) -> Result<(), Frame> {
        self.backlog.note(Work::Ready);
        self.outbox.push(frame)
    }

    fn flush(&mut self, frames: &mut FrameCache) {
        self.backlog.note(self.outbox.flush(self.socket.as_fd(), frames, &self.losses));
    }

    fn descriptors(&self) -> Vec<BorrowedFd<'_>> {
        vec![self.socket.as_fd()]
    }

    fn backlog(&self) -> Option<Backlog> {
        Some(self.backlog.clone())
    }
}

struct PacketMonitor {
    interface: Interface,
    socket: Weak<OwnedFd>,
    losses: Losses,
    overflows: u64,
}

impl PortMonitor for PacketMonitor {
    fn sample(&mut self) -> PortSample {
        self.overflows += self.socket.upgrade().map_or(0, |socket| take_overflows(&socket));
        PortSample {
            link_up: self.interface.has_carrier(),
            megabits: self.interface.megabits(),
            filter: Vec::new(),
            kernel_drops: self.overflows + self.losses.total(),
        }
    }
}
