//! Lets a poll loop sleep until a frame, another thread or a deadline calls for it.

use std::io;
use std::os::fd::{AsFd, AsRawFd, BorrowedFd, OwnedFd};
use std::sync::Arc;
use std::sync::atomic::{AtomicU8, Ordering};
use std::time::Duration;

use super::{Port, sys};

/// How soon a port that waits for the card, or for buffers, gets another try.
const BLOCKED_NAP: Duration = Duration::from_micros(100);

/// Wakes a [`Sleeper`] from any thread. A ring that comes before the sleep is not lost.
#[derive(Clone)]
pub struct Doorbell(Arc<OwnedFd>);

impl Doorbell {
    pub fn new() -> io::Result<Self> {
        // SAFETY: `eventfd` takes no pointer and returns a new descriptor.
        let counter =
            unsafe { sys::adopt(libc::eventfd(0, libc::EFD_CLOEXEC | libc::EFD_NONBLOCK)) }?;
        Ok(Self(Arc::new(counter)))
    }

    pub fn ring(&self) {
        // SAFETY: no pointer is passed. It fails only on a full counter, which rings already.
        unsafe { libc::eventfd_write(self.0.as_raw_fd(), 1) };
    }

    /// Returns whether it was ringing.
    pub(super) fn silence(&self) -> bool {
        let mut rings = 0;
        // SAFETY: `rings` is valid for the write.
        unsafe { libc::eventfd_read(self.0.as_raw_fd(), &mut rings) == 0 }
    }

    pub(super) fn descriptor(&self) -> BorrowedFd<'_> {
        self.0.as_fd()
    }
}

/// A port's note to the [`Sleeper`] of work that no descriptor will announce.
#[derive(Clone, Default)]
pub struct Backlog(Arc<AtomicU8>);

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Work {
    None,
    /// The last try achieved nothing, so trying again at once would only spin.
    Blocked,
    Ready,
}

impl Backlog {
    pub(super) fn note(&self, work: Work) {
        self.0.store(work as u8, Ordering::Relaxed);
    }

    /// For a port that has work of its own beside that of the port within it.
    pub(super) fn add(&self, work: Work) {
        self.0.fetch_max(work as u8, Ordering::Relaxed);
    }

    fn longest_sleep(&self) -> Duration {
        match self.0.load(Ordering::Relaxed) {
            work if work == Work::Ready as u8 => Duration::ZERO,
            work if work == Work::Blocked as u8 => BLOCKED_NAP,
            _ => Duration::MAX,
        }
    }
}

pub struct Sleeper {
    /// An epoll set, because unlike a copied descriptor it does not keep a dropped port open.
    ports: OwnedFd,
    backlogs: Vec<Backlog>,
    doorbell: Doorbell,
}

impl Sleeper {
    pub fn new(ports: &[&dyn Port], doorbell: &Doorbell) -> io::Result<Self> {
        // SAFETY: `epoll_create1` takes no pointer and returns a new descriptor.
        let set = unsafe { sys::adopt(libc::epoll_create1(libc::EPOLL_CLOEXEC)) }?;
        for descriptor in ports.iter().flat_map(|port| port.descriptors()) {
            let mut event = libc::epoll_event { events: libc::EPOLLIN as u32, u64: 0 };
            let (set, member) = (set.as_raw_fd(), descriptor.as_raw_fd());
            // SAFETY: `event` is valid for the call.
            sys::check(unsafe { libc::epoll_ctl(set, libc::EPOLL_CTL_ADD, member, &mut event) })?;
        }
        let backlogs = ports.iter().filter_map(|port| port.backlog()).collect();
        Ok(Self { ports: set, backlogs, doorbell: doorbell.clone() })
    }

    /// Call it after `receive` and `flush` on every port. It may return early for no reason.
    pub fn sleep(&mut self, at_most: Duration) {
        let at_most = self.backlogs.iter().map(Backlog::longest_sleep).fold(at_most, Duration::min);
        if at_most.is_zero() {
            return;
        }
        let timeout = libc::timespec {
            tv_sec: at_most.as_secs().min(i32::MAX as u64) as _,
            tv_nsec: at_most.subsec_nanos() as _,
        };
        let mut watched = [self.doorbell.descriptor(), self.ports.as_fd()].map(|source| {
            libc::pollfd { fd: source.as_raw_fd(), events: libc::POLLIN, revents: 0 }
        });
        // SAFETY: the length is that of `watched`, and the signal mask may be null.
        unsafe {
            libc::ppoll(watched.as_mut_ptr(), watched.len() as _, &timeout, std::ptr::null())
        };
        if watched[0].revents != 0 {
            self.doorbell.silence();
        }
    }
}

/// Makes the calling thread's sleeps end on time. By default the kernel may add 50 µs.
pub fn minimize_timer_slack() {
    let nanoseconds: libc::c_ulong = 1;
    // SAFETY: this option takes a number, and cannot fail.
    unsafe { libc::prctl(libc::PR_SET_TIMERSLACK, nanoseconds) };
}
