//! What a role tells the user about its peer. The wire triggers it, so the log is rationed.

use std::time::Duration;

use crate::profinet::state::State;
use crate::role::PeerStatus;
use crate::time::Instant;

const BURST: u32 = 20;
const LINE_INTERVAL: Duration = Duration::from_secs(5);

/// Allows a burst of log lines, and after it one in each interval.
#[derive(Default)]
pub struct LogRation {
    paid_until: Instant,
}

impl LogRation {
    pub fn allows(&mut self, now: Instant) -> bool {
        let allowed = self.paid_until - now < LINE_INTERVAL * BURST;
        if allowed {
            self.paid_until = self.paid_until.max(now) + LINE_INTERVAL;
        }
        allowed
    }
}

#[derive(Default)]
pub struct History {
    losses: u64,
    last_error: Option<String>,
    /// The last error is the last thing that the log has heard of.
    logged: bool,
    /// Apart from the other, so that a stranger's requests cannot silence the news of a loss.
    connection_log: LogRation,
    error_log: LogRation,
}

impl History {
    pub fn note(&mut self, now: Instant, words: std::fmt::Arguments<'_>) {
        self.logged = false;
        if self.connection_log.allows(now) {
            tracing::info!("{words}");
        }
    }

    /// A peer that keeps trying the same gets one line.
    pub fn error(&mut self, now: Instant, words: String) {
        self.logged &= self.last_error.as_ref() == Some(&words);
        if !self.logged && self.error_log.allows(now) {
            tracing::warn!("{words}");
            self.logged = true;
        }
        self.last_error = Some(words);
    }

    /// A relation ended without being closed properly.
    pub fn failure(&mut self, now: Instant, was_running: bool, words: String) {
        if !was_running {
            return self.error(now, words);
        }
        if self.connection_log.allows(now) {
            tracing::warn!("{words}");
        }
        (self.losses, self.last_error, self.logged) = (self.losses + 1, Some(words), false);
    }

    pub fn peer_status(&self, name: &str, state: State) -> PeerStatus {
        PeerStatus {
            name: name.to_owned(),
            state: state.word(),
            connected: state.is_connected(),
            losses: self.losses,
            last_error: self.last_error.clone(),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_flood_gets_one_burst_and_then_a_line_per_interval() {
        let mut ration = LogRation::default();
        let minute = (0..60_000).map(|millis| Instant::default() + Duration::from_millis(millis));
        assert_eq!(minute.filter(|&now| ration.allows(now)).count(), 20 + 12);
    }
}
