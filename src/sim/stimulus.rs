//! Changing values for the simulated peers to send.

use std::collections::HashSet;

use crate::gateway::{Gateway, SignalError};
use crate::signal::{DataType, Direction, Value};

/// Counts on every signal that the peers send and do not loop back.
pub struct Stimulus<'a> {
    peers: &'a Gateway,
    signals: Vec<(String, DataType)>,
    count: u32,
}

impl<'a> Stimulus<'a> {
    pub fn new(peers: &'a Gateway) -> Self {
        let config = peers.config();
        let looped: HashSet<&str> = config.routes.iter().map(|route| route.to.as_str()).collect();
        let signals = config
            .process_data(Direction::Outgoing)
            .map(|(name, signal)| (name, signal.field.data_type))
            .filter(|(name, _)| !looped.contains(name.as_str()))
            .collect();
        Self { peers, signals, count: 0 }
    }

    pub fn advance(&mut self) -> Result<(), SignalError> {
        self.count = self.count.wrapping_add(1);
        let write = |(name, data_type): &(String, _)| {
            self.peers.write(name, pattern(*data_type, self.count))
        };
        self.signals.iter().try_for_each(write)
    }
}

fn pattern(data_type: DataType, count: u32) -> Value {
    match (data_type, data_type.integer_range()) {
        (DataType::Bool, _) => Value::Bool(count % 2 == 1),
        (DataType::Bytes(len), _) => {
            Value::Bytes((0..len).map(|index| (count as u8).wrapping_add(index as u8)).collect())
        }
        (_, Some((_, greatest))) => Value::Integer(i128::from(count) % (greatest + 1)),
        (_, None) => Value::Float(f64::from(count) / 2.0),
    }
}
