//! The IdentResponse (4.4.1).

use zerocopy::little_endian::{U16, U32};
use zerocopy::{FromBytes, FromZeros, Immutable, IntoBytes, KnownLayout};

use super::ip::{NETMASK, ROUTER, address_of};
use super::{NmtState, Requests, VERSION};

#[derive(Clone, Copy, Debug, FromBytes, IntoBytes, Immutable, KnownLayout)]
#[repr(C)]
pub struct IdentResponse {
    pub flags: u8,
    pub requests: Requests,
    pub state: NmtState,
    pub reserved_1: u8,
    pub version: u8,
    pub reserved_2: u8,
    pub features: U32,
    pub mtu: U16,
    pub preq_limit: U16,
    pub pres_limit: U16,
    pub response_nanos: U32,
    pub reserved_3: U16,
    /// Device type, vendor, product, revision and serial number.
    pub identity: [U32; 5],
    pub vendor_extension_1: [u8; 8],
    /// Named date and time, but managing nodes put any two numbers here.
    pub configuration_stamp: [U32; 2],
    pub software_stamp: [U32; 2],
    pub ip_address: U32,
    pub subnet_mask: U32,
    pub default_gateway: U32,
    pub host_name: [u8; 32],
    pub vendor_extension_2: [u8; 48],
}

impl IdentResponse {
    pub const ISOCHRONOUS: u32 = 1 << 0;
    pub const SDO_BY_UDP: u32 = 1 << 1;
    pub const SDO_BY_ASND: u32 = 1 << 2;
    pub const INFO_SERVICES: u32 = 1 << 4;
    pub const EXTENDED_COMMANDS: u32 = 1 << 5;
    pub const DYNAMIC_MAPPING: u32 = 1 << 6;
    pub const MULTIPLEXING: u32 = 1 << 9;
    /// These two each cover reading and writing, unlike 4.4.1.2.
    pub const SDO_ALL: u32 = 1 << 14;
    pub const SDO_MULTIPLE: u32 = 1 << 15;
    pub const CHAINING: u32 = 1 << 18;

    /// What we support in either role.
    pub const OUR_FEATURES: u32 = Self::ISOCHRONOUS
        | Self::SDO_BY_UDP
        | Self::SDO_BY_ASND
        | Self::INFO_SERVICES
        | Self::EXTENDED_COMMANDS
        | Self::MULTIPLEXING
        | Self::SDO_ALL
        | Self::SDO_MULTIPLE
        | Self::CHAINING;

    pub fn default_host_name(id: u8, vendor: u32) -> String {
        format!("{id:02x}-{vendor:08x}")
    }

    /// It has the version, the node's IP settings and its name. All else is zero.
    pub fn of_node(id: u8, host_name: &[u8]) -> Self {
        Self {
            version: VERSION,
            ip_address: address_of(id).to_bits().into(),
            subnet_mask: NETMASK.to_bits().into(),
            default_gateway: ROUTER.to_bits().into(),
            host_name: std::array::from_fn(|at| host_name.get(at).copied().unwrap_or(0)),
            ..Self::new_zeroed()
        }
    }

    pub fn has_feature(&self, feature: u32) -> bool {
        self.features.get() & feature != 0
    }
}
