//! Lets the operations threads take turns at asking the data plane.

use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex, PoisonError};
use std::time::Duration;

use crate::dataplane::{DataPlaneLink, Request};
use crate::port::idle::Doorbell;

/// The data plane may make no system call to announce its reply.
const POLL_INTERVAL: Duration = Duration::from_micros(100);

pub struct PlaneClient {
    link: Mutex<DataPlaneLink>,
    doorbell: Doorbell,
    stopped: Arc<AtomicBool>,
}

impl PlaneClient {
    pub fn new(link: DataPlaneLink, doorbell: Doorbell, stopped: Arc<AtomicBool>) -> Self {
        Self { link: Mutex::new(link), doorbell, stopped }
    }

    /// Gives the request back once it is served, or `None` when the gateway has stopped.
    pub fn call(&self, request: Request) -> Option<Request> {
        let link = self.link.lock().unwrap_or_else(PoisonError::into_inner);
        link.requests.push(request).ok()?;
        self.doorbell.ring();
        while !self.stopped.load(Ordering::Relaxed) {
            std::thread::sleep(POLL_INTERVAL);
            if let Some(reply) = link.replies.pop() {
                return Some(reply);
            }
        }
        None
    }
}
