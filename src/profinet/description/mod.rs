//! A vendor's GSDML file (V2.0 to V2.4x), as a model to configure a controller from.

mod diagnoses;
mod model;
mod read;
mod read_data;
mod records;
mod texts;

pub use diagnoses::Diagnoses;
pub use model::{
    AccessPoint, DataItem, Gsdml, Module, NamedBit, Placement, Submodule, SubmoduleKind, Timing,
};
pub use records::{Choice, Parameter, ParameterRecord, ParameterType, Setting};
