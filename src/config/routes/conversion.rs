//! What a route does to its value: scaling, narrowing and the fault value.

use crate::settings::{Item, Refusal, Section, did_you_mean};
use crate::signal::{DataType, OnFault, Route, Scaling};

pub fn read_scaling(section: &Section<'_>) -> Option<Scaling> {
    let number =
        |key, default| section.optional(key).and_then(|item| item.number()).unwrap_or(default);
    let scaling = Scaling { scale: number("scale", 1.0), offset: number("offset", 0.0) };
    (scaling != Scaling { scale: 1.0, offset: 0.0 }).then_some(scaling)
}

pub fn read_on_fault(item: Option<&Item<'_>>) -> Option<OnFault> {
    let Some(item) = item else { return Some(OnFault::Clear) };
    match (item.as_text(), item.as_value()) {
        (Some("clear"), _) => Some(OnFault::Clear),
        (Some("hold"), _) => Some(OnFault::Hold),
        (_, Some(value)) => Some(OnFault::Substitute(value)),
        (text, None) => {
            let choices =
                "use \"clear\", \"hold\", or a value without quotes such as 255 or [0, 1]";
            let fix = text.and_then(|text| did_you_mean(text, ["clear", "hold"]));
            item.reject("`on_fault` cannot have this value", fix.unwrap_or(choices.into()))
        }
    }
}

pub fn check_substitute(route: &Route, item: &Item<'_>) {
    let field = route.to.field;
    if matches!(&route.on_fault, OnFault::Substitute(value) if !field.accepts(value)) {
        let cause = format!("this value does not fit the destination's type, {}", field.data_type);
        item.reject::<()>(cause, format!("use {}", field.data_type.values_in_words()));
    }
}

pub fn check_types(route: &Route, narrow: bool) -> Result<(), Refusal> {
    let (from, to) = (route.from.field.data_type, route.to.field.data_type);
    let is_block = |data_type| matches!(data_type, DataType::Bytes(_));
    if is_block(from) || is_block(to) {
        return match route.scaling {
            _ if from != to => Err(Refusal::new(
                format!("the source is {from}, but the destination is {to}"),
                "a byte block goes only to a byte block of the same length",
            )),
            Some(_) => {
                Err(Refusal::new("a byte block cannot be scaled", "remove `scale` and `offset`"))
            }
            None => Ok(()),
        };
    }
    if narrow || route.scaling.map_or(from.fits_in(to), |scaling| fits_scaled(from, to, scaling)) {
        return Ok(());
    }
    let scaled = if route.scaling.is_some() { "scaled " } else { "" };
    Err(Refusal::new(
        format!("not every {scaled}{from} value fits in {to}"),
        "use a wider type, or add `narrow = true` to round and saturate",
    ))
}

/// Scaling rounds by its nature, so only the range counts.
fn fits_scaled(from: DataType, to: DataType, Scaling { scale, offset }: Scaling) -> bool {
    let range = |data_type: DataType| match (data_type.integer_range(), data_type) {
        (Some((low, high)), _) => (low as f64, high as f64),
        (None, DataType::F32) => (f64::from(f32::MIN), f64::from(f32::MAX)),
        (None, _) => (f64::MIN, f64::MAX),
    };
    let ((low, high), (least, most)) = (range(from), range(to));
    let fits = |end: f64| (least..=most).contains(&(end * scale + offset).round());
    match (from.integer_range(), to.integer_range()) {
        (None, None) => from.fits_in(to),
        _ => fits(low) && fits(high),
    }
}
