//! The `h1` link: the machines of clauses 8 to 10, over a socket that carries data-link primitives.

pub mod arep;
mod bnu;
pub mod dmpm;
pub mod fspm;
mod link;
mod qub;
mod quu;
pub mod segment;

pub(super) use link::H1Link;
