//! Why a frame went no further.

macro_rules! drop_reasons {
    ($($(#[$doc:meta])* $variant:ident => $label:literal,)*) => {
        #[derive(Clone, Copy, Debug, PartialEq, Eq)]
        pub enum DropReason {
            $($(#[$doc])* $variant,)*
        }

        impl DropReason {
            pub const ALL: &[Self] = &[$(Self::$variant,)*];

            /// The `reason` label of the metrics, which is promised to users.
            pub fn label(self) -> &'static str {
                match self {
                    $(Self::$variant => $label,)*
                }
            }
        }
    };
}

drop_reasons! {
    /// Shorter than its own header or length fields say.
    Truncated => "truncated",
    /// A field holds a value that the protocol forbids.
    Malformed => "malformed",
    /// Of a protocol or service that this network does not run.
    Unsupported => "unsupported",
    /// Addressed to another station.
    NotForUs => "not_for_us",
    /// Belongs to no connection, or comes out of turn.
    Unexpected => "unexpected",
    /// Claims a connection, but comes from a stranger's address.
    WrongSource => "wrong_source",
    /// Carries the time of another sync domain.
    WrongDomain => "wrong_domain",
    /// Process data whose size or version is not the agreed one.
    WrongLayout => "wrong_layout",
    /// A repeated or overtaken frame.
    Stale => "stale",
    /// The second of a redundant pair of class 3 frames.
    Duplicate => "duplicate",
    /// A class 3 frame that came at another time than planned.
    OutsideWindow => "outside_window",
    /// A class 3 frame that came in at another port than planned.
    WrongPort => "wrong_port",
    /// A class 3 frame that could not leave at its planned time.
    Late => "late",
    /// A packed frame, or a subframe and those after it.
    BadCrc => "bad_crc",
    /// Fits into no green period, and cannot be cut.
    TooLong => "too_long",
    /// A queue inside the gateway had no room.
    QueueFull => "queue_full",
    /// The port could not take another frame.
    SendFailed => "send_failed",
    /// The frame pool was empty.
    NoBuffer => "no_buffer",
}
