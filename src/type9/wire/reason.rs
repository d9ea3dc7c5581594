//! Why something failed. The text numbers few of these; docs/type9.md says where the rest come from.

use std::fmt;

use crate::service::{Cause, Failure};

/// A code point that keeps values which it does not know.
macro_rules! codes {
    ($(#[$doc:meta])* $name:ident { $($constant:ident = $code:literal, $words:literal;)* }) => {
        $(#[$doc])*
        #[derive(Clone, Copy, Debug, PartialEq, Eq)]
        pub struct $name(pub u8);

        impl $name {
            $(pub const $constant: Self = Self($code);)*
        }

        impl fmt::Display for $name {
            fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
                match *self {
                    $(Self::$constant => write!(out, "{} (code {})", $words, self.0),)*
                    _ => write!(out, "code {}", self.0),
                }
            }
        }
    };
}

codes! {
    /// Of an abort or a disconnection. One list serves all layers.
    Reason {
        NORMAL = 0, "closed in good order";
        VCR_ERROR = 1, "the connection is not configured";
        USER_ERROR = 2, "a service was used out of turn";
        PDU_ERROR = 3, "a PDU was malformed or not allowed";
        STATE_CONFLICT_FAS = 4, "a PDU came out of turn";
        FAS_ERROR = 5, "the link gave an unknown primitive";
        PDU_SIZE = 6, "a PDU was too long";
        FEATURE_NOT_SUPPORTED = 7, "a service was not agreed";
        INVOKE_ID_RESPONSE = 8, "a response matched no request";
        TOO_MANY_REQUESTS = 9, "too many requests were outstanding";
        STATE_CONFLICT_FMS = 10, "the connection was open already";
        SERVICE_ERROR = 11, "a response was of another service";
        INVOKE_ID_REQUEST = 12, "an invoke ID was in use already";
        INVALID_PDU = 32, "a PDU had the wrong envelope";
        INVALID_EVENT = 33, "a primitive came out of turn";
        WRONG_ROLE = 34, "a source was sent data";
        MULTIPLE_INITIATORS = 35, "both ends are clients";
        ADDRESS_MISMATCH = 36, "the endpoint is for another station";
        BUSY = 37, "the endpoint is in use";
        NO_ENDPOINT = 38, "there is no such endpoint";
        WRONG_ENDPOINT_TYPE = 39, "the endpoint takes no connections";
        NO_CONNECTION = 40, "there is no such connection";
        REFUSED = 41, "the connection was refused";
        TIMEOUT = 64, "no answer came in time";
        LINK_LOST = 65, "the link was lost";
    }
}

codes! {
    /// 4.2.10.3.
    InitiateFault {
        OTHER = 0, "no reason is given";
        PDU_SIZE = 1, "its PDUs are too short";
        NOT_SUPPORTED = 2, "it lacks a service";
        DICTIONARY_VERSION = 3, "its dictionary is of another version";
        DENIED = 4, "it takes no connection now";
        PASSWORD = 5, "the password is wrong";
        PROFILE = 6, "it has another profile";
    }
}

codes! {
    /// 4.2.10.4 numbers the last, which alone is sent.
    RejectCode {
        INVOKE_ID_EXISTS = 1, "the invoke ID is in use";
        TOO_MANY_REQUESTS = 2, "too many requests are outstanding";
        NOT_SUPPORTED = 3, "the service is not supported";
        PDU_SIZE = 5, "the PDU is too long";
    }
}

impl From<RejectCode> for Failure {
    fn from(code: RejectCode) -> Self {
        Self::from(match code {
            RejectCode::PDU_SIZE => Cause::TooLarge,
            RejectCode::NOT_SUPPORTED => Cause::Unsupported,
            _ => Cause::Busy,
        })
    }
}

/// The layer that aborts (4.3.2.3).
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Detector(pub u8);

impl Detector {
    pub const USER: Self = Self(0);
    pub const FMS: Self = Self(1);
    pub const FAS: Self = Self(2);
    pub const DATA_LINK: Self = Self(3);
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Abort {
    pub detector: Detector,
    pub reason: Reason,
    pub detail: Vec<u8>,
}

impl Abort {
    pub fn new(detector: Detector, reason: Reason) -> Self {
        Self { detector, reason, detail: Vec::new() }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct ServiceError {
    pub class: u8,
    pub code: u8,
    pub additional: i16,
    /// Only the services of a program carry it.
    pub state: u8,
}

/// The first row of a cause is what the gateway sends for it.
const CAUSES: [(Cause, u8, u8); 19] = [
    (Cause::NoObject, 6, 7),
    (Cause::NoObject, 6, 4),
    (Cause::NoObject, 2, 1),
    (Cause::NoSubIndex, 6, 10),
    (Cause::AccessDenied, 6, 3),
    (Cause::ReadOnly, 6, 3),
    (Cause::WriteOnly, 6, 3),
    (Cause::WrongLength, 6, 8),
    (Cause::OutOfRange, 5, 5),
    (Cause::OutOfRange, 5, 3),
    (Cause::WrongState, 5, 1),
    (Cause::Busy, 4, 2),
    (Cause::Busy, 4, 1),
    (Cause::TooLarge, 5, 2),
    (Cause::Unreachable, 6, 1),
    (Cause::Timeout, 5, 14),
    (Cause::Unsupported, 5, 6),
    (Cause::Unsupported, 6, 6),
    (Cause::Unsupported, 6, 9),
];

impl ServiceError {
    pub const fn new(class: u8, code: u8) -> Self {
        Self { class, code, additional: 0, state: 0 }
    }

    pub fn cause(self) -> Cause {
        let row = CAUSES.iter().find(|(_, class, code)| (*class, *code) == (self.class, self.code));
        row.map_or(Cause::Other, |(cause, ..)| *cause)
    }
}

impl From<Cause> for ServiceError {
    fn from(cause: Cause) -> Self {
        let row = CAUSES.iter().find(|(known, ..)| *known == cause);
        row.map_or(Self::new(8, 0), |&(_, class, code)| Self::new(class, code))
    }
}

impl fmt::Display for ServiceError {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.cause() {
            Cause::Unreachable => out.write_str("it has no valid value")?,
            cause => Failure::from(cause).fmt(out)?,
        }
        write!(out, " (error {}/{})", self.class, self.code)
    }
}
