//! Compiles a configuration's routes together with what overrides them for a while.
//!
//! Both kinds of override are sources on one more network, which no role runs. So the data plane
//! needs to know of neither, and quality follows by the usual rules.

use crate::config::Config;
use crate::ops::Force;
use crate::signal::{Block, BlockId, Direction, Exchange, OnFault, Place, Route};

/// Routes from and to the `closing` networks give their fault values.
pub fn compile(config: &Config, forces: &[Force], closing: &[usize]) -> Exchange {
    const ALWAYS_BAD: BlockId = BlockId(0);
    let stand_in =
        |block, place: &Place| Place { network: config.networks.len(), block, field: place.field };
    let mut routes: Vec<Route> = config.routes.iter().map(|named| named.route.clone()).collect();
    let mut images = vec![Vec::new()];

    for force in forces {
        let Some((place, direction)) = config.signal(&force.signal) else { continue };
        let block = BlockId(images.len() as u16);
        place.field.write(images.push_mut(vec![0; place.field.octets().end]), &force.value);
        if direction == Direction::Outgoing {
            routes.retain(|route| !route.to.overlaps(&place));
            routes.push(Route {
                from: stand_in(block, &place),
                to: place,
                scaling: None,
                on_fault: OnFault::Clear,
            });
        }
        for route in routes.iter_mut().filter(|route| place.contains(&route.from)) {
            route.from = stand_in(block, &route.from);
        }
    }
    let is_closing = |route: &&mut Route| {
        closing.contains(&route.from.network) || closing.contains(&route.to.network)
    };
    for route in routes.iter_mut().filter(is_closing) {
        let needed = route.from.field.octets().end.max(images[0].len());
        images[0].resize(needed, 0);
        route.from = stand_in(ALWAYS_BAD, &route.from);
    }

    let mut blocks: Vec<_> = config.networks.iter().map(|network| network.model.blocks()).collect();
    blocks.push(
        images
            .iter()
            .map(|image| Block { direction: Direction::Incoming, len: image.len() })
            .collect(),
    );
    let mut exchange = Exchange::compile(&blocks, &routes);
    for (image, block) in images.iter().zip(0..).skip(1) {
        exchange.network(config.networks.len()).deliver(BlockId(block), image);
    }
    exchange
}
