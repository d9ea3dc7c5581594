//! Vendors' XDD and XDC files, and openCONFIGURATOR's projects, as models to configure from.

mod concise;
mod mapping;
mod parameters;
mod project;
mod read_xdd;
mod types;
mod xap;
mod xdd;

pub use concise::{Concise, Write};
pub use mapping::{Mapping, PdoChannel};
pub use project::{Project, ProjectNode, Variable};
pub use types::by_size as type_of_size;
pub use xap::{ImageChannel, ProcessImage};
pub use xdd::{Access, Entry, Mappable, Member, Object, Xdd};
