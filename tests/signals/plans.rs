use cyclegate::Value;
use cyclegate::unstable::signal::{
    Block, BlockId, ByteOrder, DataType, Direction, Exchange, Field, OnFault, Place, Route, Scaling,
};
use proptest::prelude::*;

const LEN: usize = 256;

fn cross(routes: &[(Field, Field, Option<Scaling>)], source: &[u8]) -> Vec<u8> {
    let place = |network, field| Place { network, block: BlockId(0), field };
    let routes: Vec<Route> = routes
        .iter()
        .map(|&(from, to, scaling)| Route {
            from: place(0, from),
            to: place(1, to),
            scaling,
            on_fault: OnFault::Clear,
        })
        .collect();
    let blocks = [
        vec![Block { direction: Direction::Incoming, len: source.len() }],
        vec![Block { direction: Direction::Outgoing, len: LEN }],
    ];
    let mut exchange = Exchange::compile(&blocks, &routes);
    exchange.network(0).deliver(BlockId(0), source);
    exchange.network(1).outgoing(BlockId(0)).data.to_vec()
}

/// Where the bit of weight 2^n lies.
fn bit_position(field: Field, n: usize) -> usize {
    match (field.data_type, field.order) {
        (DataType::Bool | DataType::Bytes(_), _) | (_, ByteOrder::Little) => field.bit_offset + n,
        (data_type, ByteOrder::Big) => field.bit_offset + data_type.bits() - 8 - n / 8 * 8 + n % 8,
    }
}

/// Moves one bit at a time, and shares no code with the plans.
fn reference(from: Field, to: Field, source: &[u8], destination: &mut [u8]) {
    let mut raw: i128 = (0..from.data_type.bits())
        .map(|n| (bit_position(from, n), n))
        .map(|(at, n)| i128::from(source[at / 8] >> (at % 8) & 1) << n)
        .sum();
    if from.data_type != to.data_type {
        let (from_bits, to_bits) = (from.data_type.bits(), to.data_type.bits());
        if matches!(from.data_type, DataType::Signed(_)) && raw >> (from_bits - 1) == 1 {
            raw -= 1 << from_bits;
        }
        raw = match to.data_type {
            DataType::Signed(_) => raw.clamp(-(1 << (to_bits - 1)), (1 << (to_bits - 1)) - 1),
            _ => raw.clamp(0, (1 << to_bits) - 1),
        };
    }
    for n in 0..to.data_type.bits() {
        let at = bit_position(to, n);
        destination[at / 8] |= ((raw >> n & 1) as u8) << (at % 8);
    }
}

fn integer() -> impl Strategy<Value = DataType> + Clone {
    prop_oneof![
        Just(DataType::Bool),
        (1..=8u8).prop_map(DataType::Unsigned),
        (1..=8u8).prop_map(DataType::Signed)
    ]
}

fn type_pair() -> impl Strategy<Value = (DataType, DataType)> {
    let unconverted =
        prop_oneof![Just(DataType::F32), Just(DataType::F64), (1..=8u16).prop_map(DataType::Bytes)];
    prop_oneof![
        (integer(), integer()),
        integer().prop_map(|same| (same, same)),
        unconverted.prop_map(|same| (same, same)),
        Just((DataType::Bool, DataType::Bool)),
    ]
}

fn order() -> impl Strategy<Value = ByteOrder> {
    prop_oneof![Just(ByteOrder::Big), Just(ByteOrder::Little)]
}

fn next_field(cursor: &mut usize, data_type: DataType, order: ByteOrder) -> Field {
    let bit_offset = if data_type == DataType::Bool { *cursor } else { cursor.next_multiple_of(8) };
    *cursor = bit_offset + data_type.bits();
    Field { bit_offset, data_type, order }
}

proptest! {
    #[test]
    fn a_plan_does_what_its_routes_would_one_by_one(
        runs in prop::collection::vec((type_pair(), 1..5usize, 0..3usize, 0..3usize), 1..7),
        (from_order, to_order) in (order(), order()),
        source in prop::collection::vec(any::<u8>(), LEN),
    ) {
        let (mut routes, mut expected, mut from_at, mut to_at) = (vec![], vec![0; LEN], 0, 0);
        for ((from_type, to_type), count, from_gap, to_gap) in runs {
            (from_at, to_at) = (from_at + from_gap, to_at + to_gap);
            for _ in 0..count {
                let from = next_field(&mut from_at, from_type, from_order);
                let to = next_field(&mut to_at, to_type, to_order);
                reference(from, to, &source, &mut expected);
                routes.insert(0, (from, to, None));
            }
        }
        prop_assert_eq!(cross(&routes, &source), expected);
    }
}

fn convert(from: &str, value: Value, to: &str, scaling: Option<(f64, f64)>) -> Value {
    let field =
        |name: &str, order| Field { bit_offset: 0, data_type: name.parse().unwrap(), order };
    let (from, to) = (field(from, ByteOrder::Little), field(to, ByteOrder::Big));
    let mut source = [0; 8];
    from.write(&mut source, &value);
    to.read(&cross(
        &[(from, to, scaling.map(|(scale, offset)| Scaling { scale, offset }))],
        &source,
    ))
}

#[test]
fn floats_and_scaled_values_round_and_saturate() {
    use Value::{Float, Integer};
    let cases = [
        ("i16", Integer(-250), "f32", Some((0.1, 5.0)), Float(-20.0)),
        ("f32", Float(2.5), "u8", None, Integer(3)),
        ("f32", Float(-2.5), "u8", None, Integer(0)),
        ("f64", Float(1e300), "i64", None, Integer(i64::MAX.into())),
        ("f64", Float(-1e300), "f32", None, Float(f32::MIN.into())),
        ("f64", Float(f64::INFINITY), "f32", None, Float(f64::INFINITY)),
        ("f32", Float(f64::NAN), "i16", None, Integer(0)),
        ("u8", Integer(200), "u8", Some((2.0, 0.0)), Integer(255)),
        ("bool", Value::Bool(true), "bool", Some((-1.0, 1.0)), Value::Bool(false)),
    ];
    for (from, value, to, scaling, expected) in cases {
        assert_eq!(convert(from, value, to, scaling), expected, "{from} to {to}");
    }
}
