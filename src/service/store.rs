//! The parameters that simulated peers hold.

use std::collections::BTreeMap;

use super::{Address, Cause, Operation, Outcome, ParameterType};
use crate::signal::{ByteOrder, DataType, Value};

#[derive(Clone, Debug, Default)]
pub struct Store(BTreeMap<Address, (ParameterType, Vec<u8>)>);

impl Store {
    /// A number starts as its own index where that fits, so that a first read shows something.
    pub fn define(&mut self, address: Address, data_type: ParameterType, order: ByteOrder) {
        let first = match data_type {
            ParameterType::Bytes => Some(b"simulated".to_vec()),
            ParameterType::Fixed(DataType::Bool) => None,
            ParameterType::Fixed(_) => {
                data_type.encode(&Value::Integer(address.index.into()), order)
            }
        };
        let first = first.unwrap_or_else(|| vec![0; data_type.fixed_len().unwrap_or(0)]);
        self.0.entry(address).or_insert((data_type, first));
    }

    pub fn data_type(&self, address: Address) -> Option<ParameterType> {
        self.0.get(&address).map(|(data_type, _)| *data_type)
    }

    pub fn contains(&self, address: Address) -> bool {
        self.0.contains_key(&address)
    }

    pub fn serve(&mut self, address: Address, operation: Operation) -> Outcome {
        let (data_type, value) = self.0.get_mut(&address).ok_or(Cause::NoObject)?;
        let Operation::Write(octets) = operation else { return Ok(value.clone()) };
        data_type.check_len(octets.len())?;
        *value = octets;
        Ok(Vec::new())
    }
}
