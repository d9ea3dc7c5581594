//! The one list of the protocols and roles that a configuration may name.

use std::ops::RangeInclusive;

use crate::role::RoleReader;

pub struct KnownRole {
    pub protocol: &'static str,
    pub role: &'static str,
    /// How many it may have.
    pub ports: RangeInclusive<usize>,
    pub read: RoleReader,
}

pub const ROLES: &[KnownRole] = &[
    KnownRole {
        protocol: "profinet",
        role: "device",
        ports: 1..=2,
        read: crate::profinet::read_device,
    },
    KnownRole {
        protocol: "profinet",
        role: "relay",
        ports: 2..=2,
        read: crate::profinet::read_relay,
    },
    KnownRole {
        protocol: "powerlink",
        role: "managing-node",
        ports: 1..=1,
        read: crate::powerlink::read_managing_node,
    },
];
