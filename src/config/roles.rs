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
        role: "controller",
        ports: 1..=1,
        read: crate::profinet::read_controller,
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
    KnownRole {
        protocol: "powerlink",
        role: "controlled-node",
        ports: 1..=1,
        read: crate::powerlink::read_controlled_node,
    },
    KnownRole {
        protocol: "type22",
        role: "root-device",
        ports: 1..=2,
        read: crate::type22::read_root_device,
    },
    KnownRole {
        protocol: "type22",
        role: "ordinary-device",
        ports: 1..=2,
        read: crate::type22::read_ordinary_device,
    },
    KnownRole {
        protocol: "type22",
        role: "rtfn-controller",
        ports: 1..=1,
        read: crate::type22::read_rtfn_controller,
    },
    KnownRole {
        protocol: "type22",
        role: "rtfn-device",
        ports: 1..=2,
        read: crate::type22::read_rtfn_device,
    },
    KnownRole { protocol: "type9", role: "client", ports: 1..=1, read: crate::type9::read_client },
    KnownRole { protocol: "type9", role: "server", ports: 1..=1, read: crate::type9::read_server },
];
