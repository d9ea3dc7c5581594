//! Both ends of an SDO connection. Each has one expedited transfer under way at most.

mod client;
mod server;

pub use client::{Client, Progress, Request};
pub use server::{Objects, Server};

#[cfg(test)]
mod tests;
