//! Compiles a configuration's routes together with what overrides them for a while.
//!
//! Both kinds of override are sources on one more network, which no role runs. So the data plane
//! needs to know of neither, and quality follows by the usual rules.

use std::collections::{BTreeMap, BTreeSet};

use super::Placement;
use crate::config::Config;
use crate::dataplane::{Crossings, Routing, crossing};
use crate::ops::Force;
use crate::signal::{Block, BlockId, Direction, Exchange, OnFault, Place, Route};

/// For a gateway with one poll loop.
#[cfg(feature = "unstable")]
pub fn compile(config: &Config, forces: &[Force], closing: &[usize]) -> Routing {
    compile_for(&Placement::of(config.networks.iter().map(|_| None)), config, forces, closing)
}

/// Routes from and to the `closing` networks give their fault values.
pub fn compile_for(
    placement: &Placement,
    config: &Config,
    forces: &[Force],
    closing: &[usize],
) -> Routing {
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
    let loop_of = placement.loop_of.clone();
    let share = |number| {
        let own = routes.iter().filter(|route| loop_of[route.to.network] == number);
        let mut exchange = Exchange::compile(&blocks, own);
        for (image, block) in images.iter().zip(0..).skip(1) {
            exchange.network(config.networks.len()).deliver(BlockId(block), image);
        }
        (exchange, Crossings::default())
    };
    let mut shares: Vec<_> = (0..placement.cores.len()).map(share).collect();
    for ((network, to), wanted) in wanted_elsewhere(config, &routes, &loop_of) {
        let (exchange, crossings) = &mut shares[loop_of[network]];
        let parcel = exchange.parcel_of(network, wanted.into_iter());
        let (export, import) = crossing(network, blocks[network].len(), parcel);
        crossings.exports.push(export);
        shares[to].1.imports.push(import);
    }
    Routing { shares, loop_of }
}

/// The blocks that a network has to send to another loop. For a timebase alone there are none.
fn wanted_elsewhere(
    config: &Config,
    routes: &[Route],
    loop_of: &[usize],
) -> BTreeMap<(usize, usize), BTreeSet<BlockId>> {
    let signals =
        routes.iter().map(|it| (it.from.network, loop_of[it.to.network], Some(it.from.block)));
    let followers = config.networks.iter().zip(loop_of);
    let timebases = followers.filter_map(|(network, to)| Some((network.follows?, *to, None)));
    let mut wanted = BTreeMap::<_, BTreeSet<_>>::new();
    for (network, to, block) in signals.chain(timebases) {
        // Every loop has the stand-in network.
        if loop_of.get(network).is_some_and(|from| *from != to) {
            wanted.entry((network, to)).or_default().extend(block);
        }
    }
    wanted
}
