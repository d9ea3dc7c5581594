//! A port whose link is a Unix socket of messages, for a fieldbus whose adapter has a driver of its own.
//!
//! Each message becomes a frame, so that the planes and the captures need no case for it. The poll
//! loop only sends and receives; the port's monitor makes the connections.

use std::io;
use std::os::fd::{AsFd, BorrowedFd, OwnedFd};
use std::os::unix::fs::FileTypeExt;
use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Weak};

use rustix::event::epoll;
use rustix::io::Errno;
use rustix::net::{
    self, AddressFamily, RecvFlags, SendFlags, SocketAddrUnix, SocketFlags, SocketType,
};

use super::{
    BATCH, Frame, FrameCache, MAX_FRAME_LEN, OpenPort, Port, PortError, PortMonitor, PortSample,
};
use crate::ring::{Receiver, Sender, ring};

/// The second one that IEEE 802 leaves to local experiments. It never reaches a cable.
pub const ETHERTYPE: u16 = 0x88B6;
const PREFIX: &str = "unix:";
/// Linux keeps 108 octets for the path, with its terminator.
pub const MAX_PATH_LEN: usize = 107;
const MAC: [u8; 6] = [0x02, 0, 0, 0, 0, 0];
const ETHERNET_HEADER_LEN: usize = 14;
/// The message's length follows the Ethernet header, as short frames are padded.
const HEAD_LEN: usize = ETHERNET_HEADER_LEN + 2;
const FLAGS: SocketFlags = SocketFlags::NONBLOCK.union(SocketFlags::CLOEXEC);

/// The path in an interface that is written as `unix:PATH`.
pub fn path_of(interface: &str) -> Option<&Path> {
    interface.strip_prefix(PREFIX).map(Path::new)
}

fn head(message_len: usize) -> [u8; HEAD_LEN] {
    let mut head = [0; HEAD_LEN];
    head[..6].copy_from_slice(&MAC);
    head[6..12].copy_from_slice(&MAC);
    head[12..14].copy_from_slice(&ETHERTYPE.to_be_bytes());
    head[14..].copy_from_slice(&u16::try_from(message_len).unwrap_or(u16::MAX).to_be_bytes());
    head
}

pub fn frame_of(message: &[u8]) -> Vec<u8> {
    [&head(message.len()), message].concat()
}

/// The message in a frame's payload, unless it was too long for the frame.
pub fn message_of(payload: &[u8]) -> Option<&[u8]> {
    let (len, rest) = payload.split_first_chunk()?;
    rest.get(..usize::from(u16::from_be_bytes(*len)))
}

/// A port that `serves` makes the socket and takes one client at a time. Any other connects to it,
/// and has no link until that succeeds.
pub fn open(path: &Path, serves: bool) -> Result<OpenPort, PortError> {
    let verb = if serves { "serve" } else { "use" };
    let open = || {
        let address = SocketAddrUnix::new(path)?;
        let listener = serves.then(|| listen(path, &address)).transpose()?;
        let readable = epoll::create(epoll::CreateFlags::CLOEXEC)?;
        let shared = Arc::new(Shared { readable, listener, is_connected: AtomicBool::new(false) });
        let (connections, new_connections) = ring(1);
        let mut monitor = Connector {
            shared: Arc::downgrade(&shared),
            address,
            path: path.into(),
            connections,
            was_connected: false,
            last_error: None,
        };
        monitor.sample();
        let port = SocketPort { shared, connection: None, new_connections };
        Ok(OpenPort { port: Box::new(port), mac: MAC, mode: "socket", monitor: Box::new(monitor) })
    };
    open().map_err(PortError::during(format!("{verb} the socket {}", path.display())))
}

fn new_socket() -> Result<OwnedFd, Errno> {
    net::socket_with(AddressFamily::UNIX, SocketType::SEQPACKET, FLAGS, None)
}

fn connect(address: &SocketAddrUnix) -> Result<OwnedFd, Errno> {
    let socket = new_socket()?;
    net::connect(&socket, address)?;
    Ok(socket)
}

fn listen(path: &Path, address: &SocketAddrUnix) -> io::Result<Listener> {
    let is_socket = path.symlink_metadata().is_ok_and(|file| file.file_type().is_socket());
    // Left by a process that was killed. Any other file stays, and `bind` refuses it.
    if is_socket && connect(address).err() == Some(Errno::CONNREFUSED) {
        std::fs::remove_file(path)?;
    }
    let socket = new_socket()?;
    net::bind(&socket, address)?;
    let listener = Listener { socket, path: path.into() };
    net::listen(&listener.socket, 1)?;
    Ok(listener)
}

struct Listener {
    socket: OwnedFd,
    path: PathBuf,
}

impl Drop for Listener {
    fn drop(&mut self) {
        let _ = std::fs::remove_file(&self.path);
    }
}

struct Shared {
    /// An epoll set of the connection, which gives a sleeping loop one descriptor for good.
    readable: OwnedFd,
    listener: Option<Listener>,
    /// The monitor sets it and the port clears it.
    is_connected: AtomicBool,
}

struct SocketPort {
    shared: Arc<Shared>,
    connection: Option<OwnedFd>,
    new_connections: Receiver<OwnedFd>,
}

impl Port for SocketPort {
    fn receive(&mut self, frames: &mut FrameCache, batch: &mut Vec<Frame>) {
        if self.connection.is_none() {
            self.connection = self.new_connections.pop();
        }
        for _ in 0..BATCH {
            let Some(connection) = &self.connection else { return };
            let Some(mut frame) = frames.take() else { return };
            let room = &mut frame.buffer()[HEAD_LEN..MAX_FRAME_LEN];
            match net::recv(connection, room, RecvFlags::TRUNC) {
                Ok((kept, len @ 1..)) => {
                    frame.set_len(HEAD_LEN + kept);
                    frame[..HEAD_LEN].copy_from_slice(&head(len));
                    batch.push(frame);
                }
                Err(Errno::AGAIN | Errno::INTR) => return frames.recycle(frame),
                _ => {
                    frames.recycle(frame);
                    self.connection = None;
                    self.shared.is_connected.store(false, Ordering::Release);
                }
            }
        }
    }

    fn send(&mut self, frame: Frame) -> Result<(), Frame> {
        let message = frame.get(ETHERNET_HEADER_LEN..).and_then(message_of);
        let sent = self.connection.as_ref().zip(message).is_some_and(|(connection, message)| {
            net::send(connection, message, SendFlags::NOSIGNAL).is_ok()
        });
        if sent { Ok(()) } else { Err(frame) }
    }

    fn flush(&mut self, _: &mut FrameCache) {}

    fn descriptors(&self) -> Vec<BorrowedFd<'_>> {
        vec![self.shared.readable.as_fd()]
    }
}

struct Connector {
    shared: Weak<Shared>,
    address: SocketAddrUnix,
    path: PathBuf,
    connections: Sender<OwnedFd>,
    was_connected: bool,
    last_error: Option<Errno>,
}

impl Connector {
    fn join(&self, shared: &Shared) -> Result<(), Errno> {
        let connection = match &shared.listener {
            Some(listener) => net::accept_with(&listener.socket, FLAGS)?,
            None => connect(&self.address)?,
        };
        let (data, events) = (epoll::EventData::new_u64(0), epoll::EventFlags::IN);
        epoll::add(&shared.readable, &connection, data, events)?;
        shared.is_connected.store(true, Ordering::Release);
        // The port took the last one before it cleared the flag.
        let _ = self.connections.push(connection);
        Ok(())
    }
}

impl PortMonitor for Connector {
    fn sample(&mut self) -> PortSample {
        let Some(shared) = self.shared.upgrade() else { return PortSample::default() };
        let mut link_up = shared.is_connected.load(Ordering::Acquire);
        // One sample shows the break, so that the role forgets what the last connection carried.
        if !link_up && !self.was_connected {
            let error = self.join(&shared).err();
            if let Some(error) = error.filter(|&it| it != Errno::AGAIN && error != self.last_error)
            {
                let path = self.path.display();
                tracing::warn!("cannot connect to {path}: {error}; start the adapter's driver");
            }
            (link_up, self.last_error) = (error.is_none(), error);
        }
        self.was_connected = link_up;
        PortSample { link_up, ..PortSample::default() }
    }
}
