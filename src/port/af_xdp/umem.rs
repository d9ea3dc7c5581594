//! Shares one registration of the pool, a UMEM, among the sockets of a poll loop.

use std::io;
use std::os::fd::{AsFd, OwnedFd};
use std::sync::Weak;

use super::socket::{Memory, Place, Socket};
use super::{is_busy, patiently};
use crate::port::FramePool;

/// Zero-copy is a property of the registration, so a loop with cards of both kinds needs two.
/// They cover the same memory, and frames still pass between the ports in place.
pub struct Umem {
    pool: FramePool,
    users: Vec<User>,
}

struct User {
    socket: Weak<OwnedFd>,
    is_zero_copy: bool,
}

impl Umem {
    pub fn new(pool: FramePool) -> Self {
        Self { pool, users: Vec::new() }
    }

    pub fn pool(&self) -> &FramePool {
        &self.pool
    }

    /// Binds the first socket of a port, in the best mode that its driver allows.
    pub(super) fn bind(&mut self, place: Place, may_be_zero_copy: bool) -> io::Result<Socket> {
        self.users.retain(|user| user.socket.strong_count() != 0);
        let socket = patiently(|| self.try_bind(place, may_be_zero_copy))?;
        self.users.push(User { socket: socket.lend(), is_zero_copy: socket.is_zero_copy });
        Ok(socket)
    }

    fn try_bind(&self, place: Place, may_be_zero_copy: bool) -> io::Result<Socket> {
        let register = |flags| Socket::bind(place, Memory::Register { pool: &self.pool, flags });
        if may_be_zero_copy {
            if self.users.is_empty() {
                // Left to choose, the kernel tries zero-copy first.
                return register(0);
            }
            match self.share(place, true).unwrap_or_else(|| register(libc::XDP_ZEROCOPY)) {
                Err(error) if !is_busy(&error) => {}
                outcome => return outcome,
            }
        }
        self.share(place, false).unwrap_or_else(|| register(libc::XDP_COPY))
    }

    /// `None` if no socket of that mode is left to share with.
    fn share(&self, place: Place, is_zero_copy: bool) -> Option<io::Result<Socket>> {
        let lost_its_interface = |error: &io::Error| error.raw_os_error() == Some(libc::EBADF);
        self.users
            .iter()
            .filter(|user| user.is_zero_copy == is_zero_copy)
            .filter_map(|user| user.socket.upgrade())
            .map(|other| Socket::bind(place, Memory::ShareWith(other.as_fd())))
            .find(|outcome| !outcome.as_ref().is_err_and(lost_its_interface))
    }
}
