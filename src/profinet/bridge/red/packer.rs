//! Dynamic frame packing (4.12.4.4): outputs are taken from a frame's end, and inputs put before
//! those that came from further out.

use std::time::Duration;

use crate::net::DropReason;
use crate::profinet::cyclic::{Address, Delivery, Engine};
use crate::profinet::isochronous::DATA_START;
use crate::profinet::wire::cyclic::data_status;
use crate::profinet::wire::subframe::{CRC_LEN, END_DELIMITER, HEAD_LEN, Packing, Subframe, crc};
use crate::role::CyclicContext;
use crate::signal::NetworkSignals;
use crate::time::Instant;

const RESTART_UNIT: Duration = Duration::from_millis(100);

pub struct Packer {
    packing: Packing,
    /// By the index among the subframes that leave. Only inputs are stored.
    stored: Vec<Stored>,
}

/// Another device's subframe, as it arrived.
#[derive(Default)]
struct Stored {
    octets: Vec<u8>,
    /// The frames that have left with it. Without any, it is a surrogate.
    uses: Option<u32>,
    withheld_until: Instant,
}

impl Packer {
    pub fn new(packing: Packing) -> Self {
        let stored = packing.leaving().iter();
        let stored =
            stored.map(|it| Stored { octets: vec![0; it.whole_len()], ..Stored::default() });
        Self { stored: stored.collect(), packing }
    }

    pub fn has_crc(&self) -> bool {
        self.packing.has_crc
    }

    pub fn forget(&mut self) {
        self.stored.iter_mut().for_each(|stored| stored.uses = None);
    }

    /// Hands over or stores the subframes of `whole`, which `header` precedes. Returns how much of
    /// its data is sound and for devices further out, if it may be shortened to that.
    pub fn unpack(
        &mut self,
        header: &[u8],
        whole: Delivery<'_>,
        engine: &mut Engine,
        cx: &mut CyclicContext<'_>,
    ) -> Result<Option<usize>, DropReason> {
        let Packing { has_crc, own, is_outbound, .. } = self.packing;
        if has_crc && !whole.data.starts_with(&crc(header)) {
            return Err(DropReason::BadCrc);
        }
        let mut start = CRC_LEN;
        // What follows a faulty subframe cannot be found with certainty.
        let fault = loop {
            let rest = whole.data.get(start..).unwrap_or_default();
            let subframe = match Subframe::parse(rest, has_crc) {
                Ok(Some(subframe)) if self.packing.shapes.contains(&subframe.shape) => subframe,
                Ok(Some(_)) => break Some(DropReason::WrongLayout),
                end => break end.err(),
            };
            let (position, len) = (subframe.shape.position, subframe.shape.whole_len());
            if own == 0 || position == own {
                let taken = self.deliver(subframe, whole, engine, cx);
                taken.unwrap_or_else(|reason| cx.stats.drops.count(reason));
            } else if !is_outbound {
                self.store(subframe, &rest[..len], cx.now);
            }
            if is_outbound && position == own {
                break None;
            }
            start += len;
        };
        match fault {
            Some(reason) if start == CRC_LEN => return Err(reason),
            Some(reason) => cx.stats.drops.count(reason),
            None => {}
        }
        Ok(has_crc.then_some(start))
    }

    fn deliver(
        &self,
        Subframe { shape, counter, status, data }: Subframe<'_>,
        whole: Delivery<'_>,
        engine: &mut Engine,
        cx: &mut CyclicContext<'_>,
    ) -> Result<(), DropReason> {
        if status & data_status::IGNORE != 0 {
            return Ok(());
        }
        let delivery = Delivery {
            to: Address { position: shape.position, ..whole.to },
            // Inputs come from whichever device packed them last.
            source: whole.source.filter(|_| self.packing.is_outbound),
            // As a high octet it follows the frames' rule for what is newer.
            counter: if self.packing.has_crc { u16::from(counter) << 8 } else { whole.counter },
            status,
            data,
            ..whole
        };
        engine.consume_planned(delivery, cx)
    }

    /// Tables 318 and 322.
    fn store(&mut self, subframe: Subframe<'_>, octets: &[u8], now: Instant) {
        let at = self.packing.leaving().iter().position(|shape| *shape == subframe.shape);
        let Some(stored) = at.map(|at| &mut self.stored[at]) else { return };
        let is_new = stored.uses.is_none()
            || !self.packing.has_crc
            || (1..=0xF0).contains(&subframe.counter.wrapping_sub(stored.octets[2]));
        let is_valid = subframe.status & data_status::VALID != 0 && now >= stored.withheld_until;
        if self.packing.watchdog_factor == 0 || (is_new && is_valid) {
            stored.octets.copy_from_slice(octets);
            stored.uses = Some(0);
        }
    }

    /// Fills a frame whose header is written and whose data is zero. Returns how many subframes of
    /// other devices are repeated, because no new one came in time.
    pub fn pack(
        &mut self,
        frame: &mut [u8],
        counter: u8,
        engine: &mut Engine,
        signals: &NetworkSignals<'_>,
        now: Instant,
    ) -> u64 {
        let Packing { frame_id, has_crc, own, watchdog_factor, restart_factor, .. } = self.packing;
        let seal = |octets: &mut [u8]| {
            let (covered, check) = octets.split_at_mut(octets.len() - CRC_LEN);
            check.copy_from_slice(&if has_crc { crc(covered) } else { [0; CRC_LEN] });
        };
        let (mut start, mut late) = (DATA_START + CRC_LEN, 0);
        seal(&mut frame[..start]);
        for (shape, stored) in self.packing.leaving().iter().zip(&mut self.stored) {
            let octets = &mut frame[start..][..shape.whole_len()];
            start += octets.len();
            if watchdog_factor > 0 && stored.uses > Some(watchdog_factor.into()) {
                stored.uses = None;
                stored.withheld_until = now + RESTART_UNIT * restart_factor.into();
            }
            if let Some(uses) = &mut stored.uses {
                // Without a counter of its own, a repeated subframe would pass for a new one.
                late += u64::from(*uses > 0);
                *uses = uses.saturating_add(1);
                if has_crc || *uses == 1 {
                    octets.copy_from_slice(&stored.octets);
                    continue;
                }
            }
            let data = &mut octets[HEAD_LEN..][..shape.len.into()];
            let address = Address::new(frame_id, shape.position);
            let provided = (own == 0 || own == shape.position)
                .then(|| engine.provide_planned(address, data, signals));
            let (counter, status) = match provided.flatten() {
                Some(status) => (if has_crc { counter } else { 0 }, status),
                None => (0, data_status::IGNORE),
            };
            octets[..HEAD_LEN].copy_from_slice(&[shape.position, shape.len, counter, status]);
            seal(octets);
        }
        debug_assert!(frame[start..].starts_with(&END_DELIMITER));
        late
    }
}
