//! What the data plane spends on a frame, without a kernel, and a plan beside a plain copy.

#[path = "../tests/support/configs.rs"]
mod configs;

use std::cell::Cell;
use std::hint::black_box;
use std::time::{Duration, Instant};

use criterion::{Criterion, criterion_group, criterion_main};
use cyclegate::unstable::signal::{
    Block, BlockId, ByteOrder, DataType, Direction, Exchange, Field, OnFault, Place, Route,
};
use cyclegate::unstable::sim::World;

const CYCLE: Duration = Duration::from_millis(1);

thread_local!(static SPENT: Cell<Duration> = const { Cell::new(Duration::ZERO) });

fn timed(turn: &mut dyn FnMut()) {
    let start = Instant::now();
    turn();
    SPENT.set(SPENT.get() + start.elapsed());
}

/// All the gateway's turns, idle ones and the clock readings around them included, divided by the
/// frames that it received and sent. So it errs high.
fn per_frame(criterion: &mut Criterion) {
    let one_octet = configs::networks("") + &configs::node(1, &["u8"]);
    for (name, toml) in [("1 octet", one_octet), ("1440 octets", configs::full_frames(""))] {
        let mut world = World::new(&toml);
        world.run_until_ready();
        world.gateway.around_data_plane = timed;
        let take_frames =
            |world: &mut World| world.take_capture("plc").len() + world.take_capture("io").len();
        take_frames(&mut world);
        criterion.bench_function(&format!("cost per frame/{name}"), |bencher| {
            bencher.iter_custom(|wanted| {
                SPENT.set(Duration::ZERO);
                let mut frames = 0;
                while frames < wanted {
                    world.run_for(CYCLE);
                    frames += take_frames(&mut world) as u64;
                }
                SPENT.get().mul_f64(wanted as f64 / frames as f64)
            });
        });
    }
}

fn translation(criterion: &mut Criterion) {
    const LEN: usize = 1440;
    let place = |network, word: usize, order| Place {
        network,
        block: BlockId(0),
        field: Field { bit_offset: word * 32, data_type: DataType::Unsigned(4), order },
    };
    let route = |word| Route {
        from: place(0, word, ByteOrder::Big),
        to: place(1, word, ByteOrder::Little),
        scaling: None,
        on_fault: OnFault::Clear,
    };
    let blocks = [Direction::Incoming, Direction::Outgoing]
        .map(|direction| vec![Block { direction, len: LEN }]);
    let mut exchange = Exchange::compile(&blocks, &(0..LEN / 4).map(route).collect::<Vec<_>>());
    let (source, mut copy) = (vec![0xA5; LEN], vec![0; LEN]);
    criterion.bench_function("1440 octets/360 swapped words", |bencher| {
        bencher
            .iter(|| black_box(&mut exchange).network(0).deliver(BlockId(0), black_box(&source)));
    });
    criterion.bench_function("1440 octets/memcpy", |bencher| {
        bencher.iter(|| black_box(&mut copy).copy_from_slice(black_box(&source)));
    });
}

criterion_group!(benches, per_frame, translation);
criterion_main!(benches);
