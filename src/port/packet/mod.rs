//! A port on AF_PACKET, which works on any Ethernet interface.

mod inbox;
mod outbox;

use std::ffi::c_int;
use std::io;
use std::os::fd::{AsFd, BorrowedFd, OwnedFd};
use std::sync::Weak;

use self::inbox::Inbox;
use self::outbox::Outbox;
use super::capability::{self, Capability};
use super::idle::{Backlog, Work};
use super::interface::Interface;
use super::monitor::Losses;
use super::sys::{self, LentFd};
use super::{
    BATCH, Frame, FrameCache, FramePool, OpenPort, Port, PortError, PortMonitor, PortSample,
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

pub fn open(interface: Interface, pool: &FramePool) -> Result<OpenPort, PortError> {
    capability::require("AF_PACKET", &[Capability::NetRaw])?;
    let mac = interface.ethernet_address()?;
    let inbox = Inbox::new(pool).ok_or_else(|| PortError::PoolTooSmall {
        interface: interface.name.clone(),
        needed: BUFFERS_NEEDED,
    })?;
    let socket = bound_socket(&interface).map_err(interface.failed_to("open AF_PACKET on"))?;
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
    for kind in [libc::PACKET_MR_PROMISC, libc::PACKET_MR_ALLMULTI] {
        let membership = libc::packet_mreq {
            mr_ifindex: interface.index as c_int,
            mr_type: kind as u16,
            mr_alen: 0,
            mr_address: [0; 8],
        };
        sys::set_option(&socket, libc::SOL_PACKET, libc::PACKET_ADD_MEMBERSHIP, &membership)?;
    }
    Ok(socket)
}

fn bound_socket(interface: &Interface) -> io::Result<OwnedFd> {
    let socket = promiscuous_socket(interface)?;
    for option in [libc::PACKET_AUXDATA, libc::PACKET_IGNORE_OUTGOING] {
        sys::set_option::<c_int>(&socket, libc::SOL_PACKET, option, &1)?;
    }
    // Only CAP_NET_ADMIN may exceed the host's limit.
    let set_size = |option| sys::set_option(&socket, libc::SOL_SOCKET, option, &SOCKET_BUFFER_LEN);
    set_size(libc::SO_RCVBUFFORCE).or_else(|_| set_size(libc::SO_RCVBUF))?;
    let address = libc::sockaddr_ll {
        sll_family: libc::AF_PACKET as u16,
        sll_protocol: (libc::ETH_P_ALL as u16).to_be(),
        sll_ifindex: interface.index as c_int,
        sll_hatype: 0,
        sll_pkttype: 0,
        sll_halen: 0,
        sll_addr: [0; 8],
    };
    sys::bind(&socket, &address)?;
    Ok(socket)
}

impl Port for PacketPort {
    fn receive(&mut self, frames: &mut FrameCache, batch: &mut Vec<Frame>) {
        self.inbox.receive(self.socket.as_fd(), frames, batch, &self.losses);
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
        // Reading these resets them.
        if let Some(socket) = self.socket.upgrade()
            && let Ok([_, dropped]) =
                sys::option::<[u32; 2]>(socket, libc::SOL_PACKET, libc::PACKET_STATISTICS)
        {
            self.overflows += u64::from(dropped);
        }
        PortSample {
            link_up: self.interface.has_carrier(),
            megabits: self.interface.megabits(),
            filter: Vec::new(),
            kernel_drops: self.overflows + self.losses.total(),
        }
    }
}
