//! What the readers of vendors' description files share.
//!
//! A reader refuses only what it cannot make sense of at all. It skips the rest, with a warning.

mod error;
mod file;
mod names;
mod numbers;
mod xml;

pub use error::ReadError;
pub use file::{decode, read, read_from};
pub use names::{Keys, hexadecimal, one_line, same_name};
pub use numbers::{Numbers, integer, octet_list};
pub use xml::{Element, Xml};
