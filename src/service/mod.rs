//! Services: the requests and diagnoses through which the protocols meet on the control plane.
//!
//! # Requests
//!
//! Each `[[requests]]` table of the configuration is a [`Parameter`] with two ends. The network of
//! its `from` *offers* it at an address of the gateway's own (`NetworkDraft::offer`), and the
//! network of its `to` *reaches* it in one of its peers (`NetworkDraft::reach`).
//!
//! | Step | Role that offers | Role that reaches |
//! |---|---|---|
//! | A peer asks the gateway | calls `cx.ask`, and keeps the [`Ticket`] | |
//! | The control plane checks and translates | | gets `on_request` |
//! | A long transfer goes on | | calls `cx.progress` |
//! | The far peer answers | gets `on_answer`, exactly once | calls `cx.answer` |
//! | Time runs out | gets `on_answer` | gets `on_cancel` |
//! | The asking peer gives up | calls `cx.abandon`, and gets no answer | gets `on_cancel` |
//!
//! Roles hand over and receive octets in their own byte order. The control plane refuses what is
//! not listed, read-only or of the wrong length, swaps the bytes, keeps the time and bounds the
//! number and size of open requests, so no role has to.
//!
//! A role that simulates peers takes `on_request` to mean "let this peer ask the gateway", and
//! holds the parameters that the gateway reaches in a [`Store`].
//!
//! # Diagnoses
//!
//! A role calls `cx.raise` and `cx.clear` with a [`Fault`] of one of its peers. Each other network
//! that shares a route or a parameter with that peer gets `on_diagnosis`, with a [`Notice`], when
//! the fault appears and when it goes. A role that simulates peers raises what it is told of, which
//! is how demos and tests see it.

mod abort;
mod diagnosis;
mod failure;
mod offers;
mod parameter;
mod request;
mod store;

pub use diagnosis::{Diagnosis, Fault, FaultClass, Notice};
pub use failure::{Cause, Failure, NativeCode};
pub use offers::{Offer, Offers};
pub use parameter::{Endpoint, Parameter, ParameterType};
pub(crate) use request::Message;
pub use request::{Address, MAX_TOTAL, MAX_TRANSFER, Operation, Outcome, Request, Ticket};
pub use store::Store;
