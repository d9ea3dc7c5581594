//! Lets the operations threads take turns at asking the data plane.

use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex, PoisonError};
use std::time::Duration;

use crate::dataplane::{DataPlaneLink, Request};
use crate::port::idle::Doorbell;

/// The data plane may make no system call to announce its reply.
const POLL_INTERVAL: Duration = Duration::from_micros(100);

pub struct PlaneClient {
    loops: Mutex<Vec<(DataPlaneLink, Doorbell)>>,
    stopped: Arc<AtomicBool>,
}

impl PlaneClient {
    pub fn new(loops: Vec<(DataPlaneLink, Doorbell)>, stopped: Arc<AtomicBool>) -> Self {
        Self { loops: Mutex::new(loops), stopped }
    }

    /// Gives the request back once every poll loop has served it, or `None` when the gateway has
    /// stopped.
    pub fn call(&self, request: Request) -> Option<Request> {
        let loops = self.loops.lock().unwrap_or_else(PoisonError::into_inner);
        loops.iter().try_fold(request, |request, (link, doorbell)| {
            link.requests.push(request).ok()?;
            doorbell.ring();
            while !self.stopped.load(Ordering::Relaxed) {
                std::thread::sleep(POLL_INTERVAL);
                if let Some(reply) = link.replies.pop() {
                    return Some(reply);
                }
            }
            None
        })
    }
}
