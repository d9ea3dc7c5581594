//! The queue of PDOs and heartbeats on a session's message channel (6.2.2).

use std::collections::VecDeque;

use super::channel::Channel;
use crate::time::Instant;
use crate::type22::cyclic::Parcel;
use crate::type22::wire::{Message, State};

/// Under way, and again waiting. Beyond that, a value takes the place of its PDO's last one.
const DEPTH: usize = 8;

#[derive(Default)]
pub struct Publisher {
    /// Each with its packet ID, and the time since which its place has waited.
    waiting: VecDeque<(Option<u16>, Message, Instant)>,
    /// Each with its number among the channel's short messages.
    under_way: VecDeque<(u64, Instant)>,
}

impl Publisher {
    /// Returns whether no value was lost for it.
    pub fn queue(&mut self, Parcel { id, body, .. }: &Parcel, now: Instant) -> bool {
        let message = match (*id, body.first().copied().and_then(State::from_code)) {
            (Some(id), _) => Message::Pdo { id, body: body.to_vec() },
            (None, state) => Message::Heartbeat { state: state.unwrap_or(State::Stopped) },
        };
        let is_full = self.waiting.len() >= DEPTH;
        match self.waiting.iter_mut().rfind(|(other, ..)| is_full && other == id) {
            Some((_, last, _)) => {
                *last = message;
                false
            }
            None => {
                self.waiting.push_back((*id, message, now));
                true
            }
        }
    }

    pub fn advance(&mut self, channel: &mut Channel) {
        self.under_way.retain(|(number, _)| *number > channel.short_arrived);
        while self.under_way.len() < DEPTH
            && let Some((_, message, since)) = self.waiting.front()
            && channel.send(message).is_ok()
        {
            self.under_way.push_back((channel.short_sent, *since));
            self.waiting.pop_front();
        }
    }

    /// Since when the oldest value has been on its way.
    pub fn oldest(&self) -> Instant {
        let waiting = self.waiting.front().map_or(Instant::NEVER, |(.., since)| *since);
        self.under_way.front().map_or(waiting, |(_, since)| *since)
    }
}
