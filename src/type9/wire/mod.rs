//! The formats: the services as values, and their encodings on each link.

pub mod apdu;
mod bodies;
pub mod definition;
pub mod hse;
pub mod primitive;
mod reason;
mod service;
pub mod syntax;
pub mod types;

pub use reason::{Abort, Detector, InitiateFault, Reason, RejectCode, ServiceError};
pub use service::{
    Command, Context, Credentials, Features, Identity, Key, Limits, Location, Pdu, Report, Request,
    Response, Selection, Service, Status,
};
pub use syntax::Malformed;
