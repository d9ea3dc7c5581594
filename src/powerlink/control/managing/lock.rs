//! Tells users whether the cycle is locked to another network's clock.

use std::time::Duration;

use tracing::{info, warn};

use crate::powerlink::cyclic::managing::LockState;
use crate::role::{Figure, RoleStatus};
use crate::time::Instant;

const LOG_INTERVAL: Duration = Duration::from_secs(1);

#[derive(Default)]
pub struct LockWatch {
    network: String,
    state: LockState,
    losses: u64,
    logged_losses: u64,
    is_lock_logged: bool,
    next_log: Instant,
}

impl LockWatch {
    pub fn new(network: &str) -> Self {
        Self { network: network.to_owned(), ..Self::default() }
    }

    pub fn on_change(&mut self, state: LockState) {
        self.losses += u64::from(self.state == LockState::Locked);
        self.state = state;
    }

    pub fn poll(&mut self, now: Instant) {
        if now < self.next_log {
            return;
        }
        if self.logged_losses != self.losses {
            warn!("the cycle lost its lock to `{}`, and runs on without a jump", self.network);
            (self.logged_losses, self.is_lock_logged) = (self.losses, false);
        } else if self.state == LockState::Locked && !self.is_lock_logged {
            info!("the cycle is locked to the clock of `{}`", self.network);
            self.is_lock_logged = true;
        } else {
            return;
        }
        self.next_log = now + LOG_INTERVAL;
    }

    pub fn describe(&self, status: &mut RoleStatus) {
        let word = match self.state {
            LockState::Free => "free_running",
            LockState::Slewing => "locking",
            LockState::Locked => "locked",
        };
        status.details.insert("cycle_lock", word.to_owned());
        status.figures.extend([
            Figure::new(
                "cycle_locked",
                "Whether the cycle is locked to another network's clock",
                (self.state == LockState::Locked).into(),
            ),
            Figure::new(
                "cycle_lock_losses_total",
                "How often the cycle lost its lock",
                self.losses as f64,
            ),
        ]);
    }
}
