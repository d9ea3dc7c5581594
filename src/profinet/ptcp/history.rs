//! The last few measurements, and which of them to believe.
//!
//! A software time stamp errs to one side only: an arrival is noticed late, and a frame leaves
//! after it was handed over. So the truth lies near the least delays, not near their mean. The
//! lower quartile stands for them, as the very least may come from a damaged frame.

use std::ops::Deref;

/// Hardware stamps of the same delay differ by less than this many nanoseconds.
const HARDWARE_JITTER: f64 = 100.0;
const MAX_RANKED: usize = 32;

/// Oldest first.
#[derive(Clone, Copy)]
pub struct History<T, const N: usize> {
    items: [T; N],
    len: usize,
}

impl<T: Copy + Default, const N: usize> Default for History<T, N> {
    fn default() -> Self {
        Self { items: [T::default(); N], len: 0 }
    }
}

impl<T: Copy, const N: usize> History<T, N> {
    pub fn push(&mut self, item: T) {
        self.keep_last(N - 1);
        self.items[self.len] = item;
        self.len += 1;
    }

    pub fn keep_last(&mut self, count: usize) {
        let excess = self.len.saturating_sub(count);
        self.items.copy_within(excess..self.len, 0);
        self.len -= excess;
    }
}

impl<T, const N: usize> Deref for History<T, N> {
    type Target = [T];

    fn deref(&self) -> &[T] {
        &self.items[..self.len]
    }
}

/// The item at the lower quartile of delay.
pub fn trusted<T: Copy>(items: &[T], delay: impl Fn(T) -> f64) -> Option<T> {
    let mut ranked = [(0.0, *items.first()?); MAX_RANKED];
    let ranked = &mut ranked[..items.len().min(MAX_RANKED)];
    ranked.iter_mut().zip(items).for_each(|(place, item)| *place = (delay(*item), *item));
    ranked.sort_unstable_by(|a, b| a.0.total_cmp(&b.0));
    Some(ranked[(ranked.len() - 1) / 4].1)
}

/// The mean of the delays that agree with the trusted one. With hardware stamps, all do.
pub fn trusted_mean<T: Copy>(items: &[T], delay: impl Fn(T) -> f64) -> Option<f64> {
    let anchor = delay(trusted(items, &delay)?);
    let delays = items.iter().map(|item| delay(*item));
    let agreeing = delays.filter(|delay| (delay - anchor).abs() <= HARDWARE_JITTER);
    let (sum, count) = agreeing.fold((0.0, 0.0), |(sum, count), delay| (sum + delay, count + 1.0));
    Some(sum / count)
}
