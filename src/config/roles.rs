//! The one list of the protocols and roles that a configuration may name.

use crate::role::RoleReader;

pub struct KnownRole {
    pub protocol: &'static str,
    pub role: &'static str,
    pub read: RoleReader,
}

pub const ROLES: &[KnownRole] = &[
    KnownRole { protocol: "profinet", role: "device", read: crate::profinet::read_device },
    KnownRole {
        protocol: "powerlink",
        role: "managing-node",
        read: crate::powerlink::read_managing_node,
    },
];
