//! The records that can be read (5.2.3.4).

use super::diagnoses::Diagnoses;
use super::identity::Identity;
use super::logbook::{Logbook, write_relations};
use super::relation::Relation;
use super::seats::Seats;
use super::{maintenance, parameters, physical};
use crate::net::MacAddress;
use crate::profinet::bridge::BridgeLink;
use crate::profinet::catalog::{ACCESS_POINT_SLOT, Catalog, INTERFACE, Submodule};
use crate::profinet::isochronous::Class3Records;
use crate::profinet::settings::DeviceSettings;
use crate::profinet::wire::codec::Writer;
use crate::profinet::wire::connect::Ar;
use crate::profinet::wire::connect_response::difference_block;
use crate::profinet::wire::dcp::IpSuite;
use crate::profinet::wire::record::{RecordHeader, block_type, index};
use crate::profinet::wire::status::RecordError;
use crate::time::Instant;

/// With its header, the length of a block of blocks must fit 16 bits.
const MAX_BLOCK_LEN: usize = 0xFF00;

/// A submodule as identification records list it.
#[derive(Clone, Copy)]
struct Listed {
    api: u32,
    slot: u16,
    module_ident: u32,
    subslot: u16,
    ident: u32,
}

impl Listed {
    fn of(&Submodule { api, slot, module_ident, subslot, ident, .. }: &Submodule) -> Self {
        Self { api, slot, module_ident, subslot, ident }
    }
}

/// What an index is about, by its range.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Scope {
    Subslot,
    Slot,
    Relation,
    Api,
    Device,
}

impl Scope {
    pub fn of(header: &RecordHeader, catalog: &Catalog) -> Result<Self, RecordError> {
        let scope = match header.index {
            ..0xC000 => Self::Subslot,
            0xC000..0xE000 => Self::Slot,
            0xE000..0xF000 => Self::Relation,
            0xF000..0xF800 => Self::Api,
            0xF800.. => Self::Device,
        };
        let any = |scope: Self| {
            catalog.submodules().iter().any(|it| scope.holds(header, &Listed::of(it)))
        };
        match scope {
            Self::Subslot | Self::Slot | Self::Api if !any(Self::Api) => {
                Err(RecordError::InvalidApi)
            }
            Self::Subslot | Self::Slot if !any(scope) => Err(RecordError::InvalidSlot),
            _ => Ok(scope),
        }
    }

    fn holds(self, header: &RecordHeader, listed: &Listed) -> bool {
        match self {
            Self::Relation | Self::Device => true,
            _ if listed.api != header.api => false,
            Self::Subslot => (listed.slot, listed.subslot) == (header.slot, header.subslot),
            Self::Slot => listed.slot == header.slot,
            Self::Api => true,
        }
    }
}

pub struct Records<'a> {
    pub now: Instant,
    pub logbook: &'a Logbook,
    pub access: Option<&'a Ar>,
    pub mac: MacAddress,
    pub settings: &'a DeviceSettings,
    pub identity: &'a Identity,
    pub catalog: &'a Catalog,
    pub bridge: &'a BridgeLink,
    pub seats: &'a Seats,
    pub diagnoses: &'a Diagnoses,
    pub class3: Option<&'a Class3Records>,
}

impl Records<'_> {
    /// A known record that has nothing to say is empty.
    pub fn read(&self, header: &RecordHeader) -> Result<Vec<u8>, RecordError> {
        let scope = Scope::of(header, self.catalog)?;
        let named = self.seats.named(header.ar).or(self.seats.named(header.target_ar));
        let named = named.map(|(_, relation)| relation);
        if scope == Scope::Relation && named.is_none() {
            return Err(RecordError::AccessDenied);
        }
        let is_at = |subslot| (header.slot, header.subslot) == (ACCESS_POINT_SLOT, subslot);
        let ports = || physical::ports(self.catalog).map(|(_, subslot)| subslot);
        let is_port = ports().any(is_at);
        let facts = |subslot| physical::facts(self.bridge, subslot);
        let mut record = Writer::default();
        match header.index {
            0x8000 | 0xC000 | 0xE000 => {
                let expected = self.expected(named).filter(|listed| scope.holds(header, listed));
                identification(&mut record, block_type::EXPECTED_IDENTIFICATION, expected)
            }
            0x8001 | 0xC001 | 0xE001 | 0xF000 => {
                let is_expected = |real: &Listed| {
                    self.expected(named)
                        .any(|each| (each.slot, each.subslot) == (real.slot, real.subslot))
                };
                let real = self.real().filter(|real| {
                    scope.holds(header, real) && (scope != Scope::Relation || is_expected(real))
                });
                identification(&mut record, block_type::REAL_IDENTIFICATION, real)
            }
            index::IM0 => maintenance::im0(&mut record, self.settings.vendor_id, self.mac),
            index::IM1..=index::IM4 => self.identity.stored.im.read(header.index, &mut record),
            index::IM0_FILTER => {
                let access_point = [Listed::of(&self.catalog.submodules()[0])];
                block_type::IM0_FILTERS.into_iter().fold(&mut record, |record, kind| {
                    record.block(kind, |body| list(body, &access_point))
                })
            }
            index::LOGBOOK => self.logbook.write(&mut record, self.now),
            index::RELATIONS | index::RELATIONS_OF_API => {
                let has_api =
                    |it: &Relation| it.request.modules.iter().any(|it| it.api == header.api);
                let seated =
                    self.seats.relations().filter(|(_, it)| scope == Scope::Device || has_api(it));
                let seated = seated.map(|(_, it)| (&it.request.ar, Some(it)));
                let access = self.access.filter(|_| scope == Scope::Device).map(|ar| (ar, None));
                write_relations(&mut record, &seated.chain(access).collect::<Vec<_>>())
            }
            index::API_DATA => record.block(block_type::API_DATA, |body| {
                body.list(&Vec::from_iter(self.catalog.apis()), |body, api| body.u32(*api))
            }),
            index::MODULE_DIFFERENCE => record.bytes(&named.map_or(Vec::new(), |relation| {
                let differences = relation.differences_now(self.catalog, Some(self.diagnoses));
                difference_block(&differences, &relation.request.modules)
            })),
            index::INTERFACE_DATA_REAL if is_at(INTERFACE.0) => self.interface(&mut record),
            index::PORT_DATA_REAL if is_port => {
                physical::port(&mut record, header.subslot, &facts(header.subslot))
            }
            index::PORT_STATISTIC if is_port => {
                physical::statistic(&mut record, &facts(header.subslot))
            }
            index::PHYSICAL_DEVICE_REAL => {
                record.block(block_type::MULTIPLE, |body| {
                    self.interface(of_subslot(body, INTERFACE.0))
                });
                ports().fold(&mut record, |record, subslot| {
                    record.block(block_type::MULTIPLE, |body| {
                        let facts = facts(subslot);
                        let body = physical::port(of_subslot(body, subslot), subslot, &facts);
                        physical::statistic(body, &facts)
                    })
                })
            }
            index::PHYSICAL_DEVICE_EXPECTED => [INTERFACE.0]
                .into_iter()
                .chain(ports())
                .fold(&mut record, |record, subslot| self.expected_physical(record, subslot)),
            index::PHYSICAL_DEVICE_DATA => {
                self.class3.ok_or(RecordError::InvalidIndex)?.read_all(&mut record)
            }
            _ if Class3Records::name_of(header).is_some() => {
                record.bytes(self.class3.ok_or(RecordError::InvalidIndex)?.read(header))
            }
            index
                if parameters::block_of(header).is_some()
                    || parameters::is_foreign(header, &self.settings.declared) =>
            {
                record.bytes(
                    self.seats.written(header.slot, header.subslot, index).unwrap_or_default(),
                )
            }
            // The indices above these ask for maintenance alone.
            index if is_diagnosis(index) && index & 0xFF <= 0x0C => {
                self.diagnoses.write(&mut record, self.catalog, |submodule| match scope {
                    Scope::Relation => named.is_some_and(|it| it.claims.owns(submodule)),
                    _ => scope.holds(header, &Listed::of(&self.catalog.submodules()[submodule])),
                })
            }
            index if index == index::TRIGGER || is_diagnosis(index) => &mut record,
            _ => return Err(RecordError::InvalidIndex),
        };
        Ok(record.finish())
    }

    fn real(&self) -> impl Iterator<Item = Listed> {
        let all = self.catalog.submodules().iter().enumerate();
        all.filter(|(index, _)| !self.diagnoses.is_pulled(*index)).map(|(_, real)| Listed::of(real))
    }

    /// What the named relation expects, or else the first.
    fn expected<'r>(&'r self, named: Option<&'r Relation>) -> impl Iterator<Item = Listed> {
        let relation = named.or(self.seats.controllers().next());
        relation.into_iter().flat_map(|relation| &relation.request.modules).flat_map(|module| {
            module.submodules.iter().map(|submodule| Listed {
                api: module.api,
                slot: module.slot,
                module_ident: module.ident,
                subslot: submodule.subslot,
                ident: submodule.ident,
            })
        })
    }

    fn expected_physical<'w>(&self, record: &'w mut Writer, subslot: u16) -> &'w mut Writer {
        let written = self.seats.relations().flat_map(|(_, it)| it.written.of_physical(subslot));
        match written.collect::<Vec<_>>().concat() {
            blocks if blocks.is_empty() || blocks.len() > MAX_BLOCK_LEN => record,
            blocks => {
                record.block(block_type::MULTIPLE, |body| of_subslot(body, subslot).bytes(&blocks))
            }
        }
    }

    fn interface<'w>(&self, record: &'w mut Writer) -> &'w mut Writer {
        let name = self.identity.name.as_bytes();
        record.block(block_type::INTERFACE_DATA_REAL, |body| {
            body.u8(name.len() as u8).bytes(name).align(4).bytes(&self.mac.0).align(4);
            body.bytes(&IpSuite::of(self.identity.ip).to_bytes())
        })
    }
}

fn of_subslot(body: &mut Writer, subslot: u16) -> &mut Writer {
    body.align(4).u32(0).u16(ACCESS_POINT_SLOT).u16(subslot)
}

fn is_diagnosis(index: u16) -> bool {
    let has_scope = matches!(index >> 8, 0x80 | 0xC0 | 0xE0 | 0xF0);
    index == 0xF80C || has_scope && matches!(index & 0xFF, 0x0A..=0x0C | 0x10..=0x13)
}

fn identification(
    record: &mut Writer,
    kind: u16,
    listed: impl Iterator<Item = Listed>,
) -> &mut Writer {
    let mut listed: Vec<Listed> = listed.collect();
    listed.sort_by_key(|it| it.api);
    if listed.is_empty() {
        record
    } else {
        record.versioned_block(kind, 1, |body| list(body, &listed))
    }
}

/// The APIs, their modules, and their submodules.
fn list<'w>(body: &'w mut Writer, listed: &[Listed]) -> &'w mut Writer {
    let apis: Vec<&[Listed]> = listed.chunk_by(|one, next| one.api == next.api).collect();
    body.list(&apis, |body, listed| {
        let modules: Vec<&[Listed]> = listed.chunk_by(|one, next| one.slot == next.slot).collect();
        body.u32(listed[0].api).list(&modules, |body, module| {
            body.u16(module[0].slot).u32(module[0].module_ident);
            body.list(module, |body, submodule| body.u16(submodule.subslot).u32(submodule.ident))
        })
    })
}
