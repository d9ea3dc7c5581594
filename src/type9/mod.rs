//! FOUNDATION Fieldbus messaging (Type 9). Clause numbers are those of IEC 61158-6-9.
//!
//! It is slow and acyclic, so all its machines run on the control plane. A *client* polls its
//! *devices*, each of which is a server. Both speak through [`vcr`] machines to a [`link`], which is
//! `hse` or [`h1`]. The data plane half only passes frames and values.

mod budget;
mod control;
mod cyclic;
mod draft;
pub mod h1;
mod hse;
pub mod link;
mod model;
mod names;
mod network;
mod settings;
mod signals;
pub mod vcr;
pub mod wire;

pub use settings::{read_client, read_server};
