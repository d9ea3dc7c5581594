//! Checks of the routes that share an outgoing block.

use std::collections::{BTreeMap, HashSet};

use crate::role::FarEnd;
use crate::settings::{Item, Problems, Span};
use crate::signal::{BlockId, OnFault, Origin, Route};

#[derive(Default)]
pub struct Destinations(BTreeMap<(usize, BlockId), Claims>);

#[derive(Default)]
struct Claims {
    /// By first bit: the bit after the last, and the name that the route used.
    bits: BTreeMap<usize, (usize, String)>,
    sources: HashSet<FarEnd>,
    first_hold: Option<Span>,
}

impl Destinations {
    /// Refuses a second route to the same bits.
    pub fn claim(&mut self, route: &Route, to: &Item<'_>, source: FarEnd) -> Option<()> {
        let claims = self.0.entry((route.to.network, route.to.block)).or_default();
        let bits = route.to.field.bits();
        if let Some((_, (end, name))) = claims.bits.range(..bits.end).next_back()
            && *end > bits.start
        {
            let cause = format!("an earlier route writes to `{name}` already");
            return to.reject(cause, "give each destination one source");
        }
        claims.bits.insert(bits.start, (bits.end, to.as_text()?.to_owned()));
        if source.origin != Origin::Status {
            if route.on_fault == OnFault::Hold {
                claims.first_hold.get_or_insert(to.span());
            }
            claims.sources.insert(source);
        }
        Some(())
    }

    /// A held value is stale, so its whole block is marked bad, whatever else is in it.
    pub fn warn_of_shared_holds(&self, problems: &Problems) {
        let shared = self.0.values().filter(|claims| claims.sources.len() > 1);
        for span in shared.filter_map(|claims| claims.first_hold.clone()) {
            problems.warn(
                span,
                "while this value is held, the values that other peers send to the same \
                 destination are marked invalid too, as they share one validity mark",
                "use `on_fault = \"clear\"` or a substitute value, if they must stay valid",
            );
        }
    }
}
