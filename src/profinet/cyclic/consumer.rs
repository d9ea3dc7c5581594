//! The consumer protocol machine (4.7.4.2).

use std::time::Duration;

use super::Reception;
use crate::net::DropReason;
use crate::profinet::catalog::Extent;
use crate::profinet::wire::connect::Iocr;
use crate::profinet::wire::cyclic::{data_status, ioxs, is_newer};
use crate::role::CyclicContext;
use crate::signal::NetworkSignals;
use crate::time::Instant;

/// One submodule's data in the frame. Its IOPS follows.
pub struct Consumed {
    pub extent: Extent,
    pub offset: usize,
}

pub struct Consumer {
    frame_id: u16,
    data_len: usize,
    items: Vec<Consumed>,
    patience: Duration,
    last_counter: Option<u16>,
    expires: Instant,
    reception: Reception,
}

impl Consumer {
    pub fn new(iocr: &Iocr, frame_id: u16, items: Vec<Consumed>) -> Self {
        Self {
            frame_id,
            data_len: usize::from(iocr.data_len),
            items,
            // Table 184 expires within the cycle that follows the data hold time. The middle of it
            // spares a frame that ends that time a little late.
            patience: iocr.data_hold_time() + iocr.cycle() / 2,
            last_counter: None,
            expires: Instant::NEVER,
            reception: Reception::NothingYet,
        }
    }

    #[inline]
    pub fn expects(&self, frame_id: u16) -> bool {
        frame_id == self.frame_id && self.reception != Reception::Expired
    }

    #[inline]
    pub fn reception(&self) -> Reception {
        self.reception
    }

    pub fn deadline(&self) -> Instant {
        self.expires
    }

    /// Applies Tables 187 to 190 to what follows the frame ID.
    #[inline]
    pub fn consume(
        &mut self,
        pdu: &[u8],
        consuming: bool,
        cx: &mut CyclicContext<'_>,
    ) -> Result<(), DropReason> {
        let Some((data, &[counter_high, counter_low, status, transfer_status])) =
            pdu.split_at_checked(self.data_len)
        else {
            return Err(DropReason::WrongLayout);
        };
        let counter = u16::from_be_bytes([counter_high, counter_low]);
        if self.last_counter.is_some_and(|last| !is_newer(counter, last)) {
            return Err(DropReason::Stale);
        }
        let invalid = status & (data_status::VALID | data_status::PRIMARY) == data_status::PRIMARY;
        if invalid || transfer_status != 0 {
            return Err(DropReason::Malformed);
        }
        self.last_counter = Some(counter);
        self.expires = cx.now + self.patience;

        const RUNNING: u8 = data_status::PRIMARY | data_status::RUN;
        let running = status & RUNNING == RUNNING;
        self.reception = if running { Reception::Running } else { Reception::Stopped };
        if !(running && consuming) {
            self.spoil(&mut cx.signals);
            return Ok(());
        }
        for item in &self.items {
            match data.get(item.offset..=item.offset + item.extent.len) {
                Some([data @ .., iops]) if iops & ioxs::GOOD != 0 => {
                    cx.signals.deliver(item.extent.block, data)
                }
                _ => cx.signals.spoil(item.extent.block),
            }
        }
        Ok(())
    }

    /// Says whether the data hold time has just run out. During start-up that is no failure, and
    /// the consumer only waits for a first frame again (5.6.3.4).
    #[inline]
    pub fn watch(&mut self, consuming: bool, cx: &mut CyclicContext<'_>) -> bool {
        if cx.now < self.expires {
            return false;
        }
        self.reception = if consuming { Reception::Expired } else { Reception::NothingYet };
        (self.last_counter, self.expires) = (None, Instant::NEVER);
        self.spoil(&mut cx.signals);
        true
    }

    pub fn spoil(&mut self, signals: &mut NetworkSignals<'_>) {
        self.items.iter().for_each(|item| signals.spoil(item.extent.block));
    }
}
