use cyclegate::Value;
use cyclegate::unstable::signal::{
    Block, BlockId, ByteOrder, DataType, Direction, Exchange, Field, OnFault, Place, Route,
    Validity,
};

const FIRST: BlockId = BlockId(0);
const SECOND: BlockId = BlockId(1);

/// Two sources of one octet each, which share a destination block.
fn exchange(on_fault: [OnFault; 2]) -> Exchange {
    let place = |network, block, octet: usize| Place {
        network,
        block,
        field: Field { bit_offset: octet * 8, data_type: DataType::U8, order: ByteOrder::Big },
    };
    let routes: Vec<Route> = on_fault
        .into_iter()
        .zip([FIRST, SECOND])
        .map(|(on_fault, block)| Route {
            from: place(0, block, 0),
            to: place(1, FIRST, block.0.into()),
            scaling: None,
            on_fault,
        })
        .collect();
    let source = Block { direction: Direction::Incoming, len: 1 };
    Exchange::compile(
        &[vec![source; 2], vec![Block { direction: Direction::Outgoing, len: 2 }]],
        &routes,
    )
}

fn destination(exchange: &mut Exchange) -> (Vec<u8>, Validity) {
    let signals = exchange.network(1);
    (signals.outgoing(FIRST).data.to_vec(), signals.outgoing(FIRST).validity)
}

fn deliver_both(exchange: &mut Exchange) {
    exchange.network(0).deliver(FIRST, &[1]);
    exchange.network(0).deliver(SECOND, &[2]);
}

#[test]
fn destinations_start_with_fault_values_and_one_source_spoils_only_its_own() {
    let mut exchange = exchange([OnFault::Clear, OnFault::Substitute(Value::Integer(0xEE))]);
    assert_eq!(destination(&mut exchange), (vec![0, 0xEE], Validity::Bad));
    deliver_both(&mut exchange);
    assert_eq!(destination(&mut exchange), (vec![1, 2], Validity::Good));
    exchange.network(0).spoil(SECOND);
    assert_eq!(destination(&mut exchange), (vec![1, 0xEE], Validity::Mixed));
    exchange.network(0).spoil(FIRST);
    assert_eq!(destination(&mut exchange), (vec![0, 0xEE], Validity::Bad));
}

#[test]
fn a_held_value_is_never_valid_and_counts_as_no_substitution() {
    let mut exchange = exchange([OnFault::Hold, OnFault::Clear]);
    deliver_both(&mut exchange);
    let substitutions = |exchange: &mut Exchange| exchange.network(1).outgoing(FIRST).substitutions;
    let before = substitutions(&mut exchange);
    exchange.network(0).spoil(FIRST);
    assert_eq!(destination(&mut exchange), (vec![1, 2], Validity::Bad));
    assert_eq!(substitutions(&mut exchange), before);
    exchange.network(0).spoil(SECOND);
    exchange.network(0).spoil(SECOND);
    assert_eq!(substitutions(&mut exchange), before + 1);
    deliver_both(&mut exchange);
    assert_eq!(destination(&mut exchange), (vec![1, 2], Validity::Good));
}

#[test]
fn short_data_is_bad_and_nothing_is_good_after_the_seal() {
    let mut exchange = exchange([OnFault::Clear, OnFault::Clear]);
    deliver_both(&mut exchange);
    exchange.network(0).deliver(FIRST, &[]);
    assert_eq!(destination(&mut exchange), (vec![0, 2], Validity::Mixed));
    exchange.seal();
    deliver_both(&mut exchange);
    assert_eq!(destination(&mut exchange), (vec![0, 0], Validity::Bad));
}
