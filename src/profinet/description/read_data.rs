//! Reading a submodule's process data and parameter records.

use super::texts::Texts;
use super::{DataItem, NamedBit, Parameter, ParameterRecord, ParameterType, Setting};
use crate::description::{Element, Keys, integer, octet_list};
use crate::signal::{ByteOrder, DataType, Field, Value};

const MAX_RECORD_LEN: usize = 16 << 20;

/// Gives nothing if the size of an item is unknown, since all that follow would be misplaced.
pub fn data_items(
    submodule: Element<'_>,
    direction: &str,
    texts: &Texts<'_>,
    keys: &mut Keys,
) -> Option<Vec<DataItem>> {
    let mut items = Vec::new();
    let mut bit_offset = 0;
    for item in submodule.items("IOData", direction).flat_map(|data| data.children("DataItem")) {
        let Some(data_type) = data_type(item) else {
            item.warn("has no known type or length, so its submodule is left out");
            return None;
        };
        let field = Field { bit_offset, data_type, order: ByteOrder::Big };
        bit_offset += data_type.bits();
        let name = texts.of(item);
        let key = keys.make(&name);
        let bits = item.children("BitDataItem").filter_map(|bit| {
            let number = bit.required("BitOffset")?;
            let (field, name) = (field.bit(number)?, texts.of(bit));
            Some(NamedBit { key: keys.make(&name), name, number, field })
        });
        items.push(DataItem { key, name, field, bits: bits.collect() });
    }
    Some(items)
}

/// Times, dates and composite types cross as blocks of octets.
fn data_type(item: Element<'_>) -> Option<DataType> {
    use DataType::{Bytes, F32, F64, Signed, Unsigned};
    Some(match item.words("DataType").to_ascii_lowercase().as_str() {
        "unsigned8" | "unsigned8_s" | "boolean" => Unsigned(1),
        "unsigned16" | "unsigned16_s" | "v2" | "l2" | "r2" | "t2" | "d2" | "unipolar2.16" => {
            Unsigned(2)
        }
        "unsigned32" | "t4" => Unsigned(4),
        "unsigned64" => Unsigned(8),
        "integer8" => Signed(1),
        "integer16" | "integer16_s" | "n2" | "e2" | "x2" => Signed(2),
        "integer32" | "n4" | "c4" | "x4" => Signed(4),
        "integer64" => Signed(8),
        "float32" => F32,
        "float64" => F64,
        "unsigned8+unsigned8" => Bytes(2),
        "octetstring2+unsigned8" => Bytes(3),
        "f_messagetrailer4byte"
        | "timeofday without date indication"
        | "timedifference without date indication" => Bytes(4),
        "f_messagetrailer5byte" | "float32+unsigned8" | "float32+status8" => Bytes(5),
        "timeofday with date indication" | "timedifference with date indication" => Bytes(6),
        "date" => Bytes(7),
        "networktime" | "networktimedifference" | "timestampdifferenceshort" => Bytes(8),
        "timestamp" | "timestampdifference" => Bytes(12),
        _ => Bytes(item.number("Length").filter(|&len| len > 0)?),
    })
}

pub fn records(submodule: Element<'_>, texts: &Texts<'_>) -> Vec<ParameterRecord> {
    let mut keys = Keys::default();
    let mut records: Vec<_> = submodule
        .items("RecordDataList", "ParameterRecordDataItem")
        .filter_map(|item| {
            let sequence: u16 = item.number("TransferSequence").unwrap_or(0);
            Some((sequence, record(item, texts, &mut keys)?))
        })
        .collect();
    // 0 means at any time.
    records.sort_by_key(|(sequence, _)| sequence.wrapping_sub(1));
    records.into_iter().map(|(_, record)| record).collect()
}

fn record(item: Element<'_>, texts: &Texts<'_>, keys: &mut Keys) -> Option<ParameterRecord> {
    let (index, len) = (item.required("Index")?, item.required("Length")?);
    if len > MAX_RECORD_LEN {
        item.warn("is left out, as it is longer than the limit of 16 MiB");
        return None;
    }
    let mut octets = texts.xml.afford(len).then(|| vec![0; len])?;
    for constant in item.children("Const") {
        let data = constant.parsed("Data", octet_list).unwrap_or_default();
        let room = octets.get_mut(constant.number("ByteOffset").unwrap_or(0)..).unwrap_or_default();
        if data.len() > room.len() {
            constant.warn("is cut off at the end of its record");
        }
        room.iter_mut().zip(data).for_each(|(octet, constant)| *octet = constant);
    }
    let parameters = item.children("Ref").filter_map(|reference| {
        let found = parameter(reference, texts, keys).filter(|found| found.octets().end <= len);
        let Some(found) = found.filter(|found| texts.xml.afford(found.octets().len())) else {
            reference.warn("is left out, as it has no known type or no place in its record");
            return None;
        };
        if found.default.as_ref().is_some_and(|value| found.store(&mut octets, value).is_none()) {
            reference.warn("has a default that its type cannot hold, which is ignored");
        }
        Some(found)
    });
    let parameters = parameters.collect();
    let name = texts.of_child(Some(item), "Name");
    Some(ParameterRecord { index, name, default_octets: octets, parameters })
}

fn parameter(reference: Element<'_>, texts: &Texts<'_>, keys: &mut Keys) -> Option<Parameter> {
    let bits = |count: u8| {
        let first = reference.number("BitOffset").unwrap_or(0u8);
        (count > 0 && first.checked_add(count)? <= 8)
            .then_some(ParameterType::Bits { first, count })
    };
    let data_type = match reference.words("DataType").to_ascii_lowercase().as_str() {
        "bit" => bits(1)?,
        "bitarea" => bits(reference.number("BitLength").unwrap_or(1))?,
        "visiblestring" => ParameterType::Text(reference.number("Length")?),
        _ => ParameterType::Whole(data_type(reference)?),
    };
    let value = |parse: fn(&str) -> Option<Value>| {
        reference.parsed("DefaultValue", parse).map(Setting::Value)
    };
    let (default, allowed) = match data_type {
        ParameterType::Text(_) => {
            (reference.attribute("DefaultValue").map(|text| Setting::Text(text.into())), None)
        }
        ParameterType::Whole(DataType::Bytes(_)) => {
            (value(|text| octet_list(text).map(Value::Bytes)), None)
        }
        ParameterType::Whole(DataType::F32 | DataType::F64) => {
            (value(|text| text.trim().parse().ok().map(Value::Float)), None)
        }
        _ => {
            let default = value(|text| {
                let flag = || text.trim().parse::<bool>().ok().map(i128::from);
                integer(text).or_else(flag).map(Value::Integer)
            });
            (default, reference.numbers("AllowedValues"))
        }
    };
    let name = texts.of(reference);
    Some(Parameter {
        offset: reference.number::<u32>("ByteOffset")? as usize,
        key: keys.make(&name),
        name,
        data_type,
        default,
        allowed,
        choices: texts.choices(reference),
        changeable: reference.flag("Changeable").unwrap_or(true),
    })
}
