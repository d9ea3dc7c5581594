//! A controlled node's side of error signalling.

use crate::powerlink::wire::{ErrorEntry, flag};

/// More entries than this are lost while the managing node acknowledges none.
const MOST_WAITING: usize = 4;

/// The status changes only when the managing node has acknowledged the last change.
#[derive(Clone, Copy, Debug)]
pub struct Signalling {
    exception_new: bool,
    exception_clear: bool,
    published: Option<ErrorEntry>,
    /// The oldest first.
    waiting: [Option<ErrorEntry>; MOST_WAITING],
    has_new_status: bool,
    /// The managing node has seen the last change.
    is_acknowledged: bool,
}

impl Signalling {
    pub const AFTER_RESET: Self = Self {
        exception_new: false,
        exception_clear: true,
        published: None,
        waiting: [None; MOST_WAITING],
        has_new_status: false,
        is_acknowledged: false,
    };

    pub fn report(&mut self, entry: ErrorEntry) {
        let free = self.waiting.iter().position(Option::is_none);
        self.waiting[free.unwrap_or(MOST_WAITING - 1)] = Some(entry);
    }

    pub fn report_new_status(&mut self) {
        self.has_new_status = true;
    }

    pub fn on_status_request(&mut self, flags: u8) {
        self.exception_clear = flags & flag::EXCEPTION_RESET != 0;
        if self.exception_clear {
            (self.exception_new, self.published, self.is_acknowledged) = (false, None, false);
        } else {
            self.on_acknowledgement(flags);
        }
    }

    #[inline]
    pub fn on_acknowledgement(&mut self, flags: u8) {
        self.is_acknowledged = (flags & flag::EXCEPTION_ACKNOWLEDGE != 0) == self.exception_new;
        self.publish();
    }

    /// A chained node has only its PRes to go by, and so acts on the last acknowledgement.
    #[inline]
    pub fn publish(&mut self) {
        if !self.is_acknowledged {
            return;
        }
        self.published = self.waiting[0].take();
        if self.published.is_some() {
            self.waiting.rotate_left(1);
        }
        if std::mem::take(&mut self.has_new_status) || self.published.is_some() {
            (self.exception_new, self.is_acknowledged) = (!self.exception_new, false);
        }
    }

    pub fn flags(&self) -> u8 {
        flag::when(self.exception_new, flag::EXCEPTION_NEW)
            | flag::when(self.exception_clear, flag::EXCEPTION_CLEAR)
    }

    pub fn entry(&self) -> ErrorEntry {
        self.published.unwrap_or_default()
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::powerlink::wire::{ErrorCode, NetTime};

    #[test]
    fn an_entry_stays_until_it_is_acknowledged() {
        let entry = |code| ErrorEntry::occurred(ErrorCode(code), NetTime::default());
        let mut signalling = Signalling::AFTER_RESET;
        signalling.on_status_request(flag::EXCEPTION_RESET);
        assert_eq!(signalling.flags(), flag::EXCEPTION_CLEAR);

        for code in [1, 2] {
            signalling.report(entry(code));
            signalling.on_status_request(0);
            assert_eq!((signalling.flags(), signalling.entry()), (flag::EXCEPTION_NEW, entry(1)));
        }
        signalling.on_acknowledgement(flag::EXCEPTION_ACKNOWLEDGE);
        assert_eq!((signalling.flags(), signalling.entry()), (0, entry(2)));
    }
}
