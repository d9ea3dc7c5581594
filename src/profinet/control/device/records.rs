//! The records that can be read and written (5.2.3.4).

use super::diagnoses::Diagnoses;
use super::identity::Identity;
use super::physical;
use super::relation::{Phase, Relation};
use crate::net::MacAddress;
use crate::profinet::bridge::BridgeLink;
use crate::profinet::catalog::{
    ACCESS_POINT_IDENT, ACCESS_POINT_SLOT, Catalog, INTERFACE, MAIN, port,
};
use crate::profinet::isochronous::Class3Records;
use crate::profinet::product;
use crate::profinet::wire::codec::{Reader, Writer};
use crate::profinet::wire::connect_response::difference_block;
use crate::profinet::wire::dcp::IpSuite;
use crate::profinet::wire::record::{RecordHeader, block_type, index};
use crate::profinet::wire::status::RecordError;

/// The block type of a record with which a controller sets up the interface or a port.
fn parameter_block(header: &RecordHeader) -> Option<u16> {
    let is_port = header.subslot > INTERFACE.0;
    match header.index {
        _ if header.slot != ACCESS_POINT_SLOT => None,
        index::INTERFACE_ADJUST if header.subslot == INTERFACE.0 => {
            Some(block_type::INTERFACE_ADJUST)
        }
        index::PORT_DATA_CHECK if is_port => Some(block_type::PORT_DATA_CHECK),
        index::PORT_DATA_ADJUST if is_port => Some(block_type::PORT_DATA_ADJUST),
        _ => None,
    }
}

/// A submodule as identification records list it.
#[derive(Clone, Copy)]
struct Listed {
    slot: u16,
    module_ident: u32,
    subslot: u16,
    ident: u32,
}

/// What an index is about, by its range.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Scope {
    Subslot,
    Slot,
    Relation,
    Api,
    Device,
}

impl Scope {
    fn of(header: &RecordHeader, catalog: &Catalog) -> Result<Self, RecordError> {
        let scope = match header.index {
            ..0xC000 => Self::Subslot,
            0xC000..0xE000 => Self::Slot,
            0xE000..0xF000 => Self::Relation,
            0xF000..0xF800 => Self::Api,
            0xF800.. => Self::Device,
        };
        match scope {
            Self::Subslot | Self::Slot | Self::Api if header.api != 0 => {
                Err(RecordError::InvalidApi)
            }
            Self::Subslot if catalog.index(header.slot, header.subslot).is_none() => {
                Err(RecordError::InvalidSlot)
            }
            Self::Slot if catalog.module(header.slot).is_empty() => Err(RecordError::InvalidSlot),
            _ => Ok(scope),
        }
    }

    fn holds(self, header: &RecordHeader, listed: &Listed) -> bool {
        match self {
            Self::Subslot => (listed.slot, listed.subslot) == (header.slot, header.subslot),
            Self::Slot => listed.slot == header.slot,
            _ => true,
        }
    }
}

pub struct Records<'a> {
    pub mac: MacAddress,
    pub vendor_id: u16,
    pub identity: &'a Identity,
    pub catalog: &'a Catalog,
    pub bridge: &'a BridgeLink,
    pub relation: Option<&'a Relation>,
    pub diagnoses: &'a Diagnoses,
    pub class3: Option<&'a Class3Records>,
}

impl Records<'_> {
    /// A known record that has nothing to say is empty.
    pub fn read(&self, header: &RecordHeader) -> Result<Vec<u8>, RecordError> {
        let scope = Scope::of(header, self.catalog)?;
        let named = self
            .relation
            .filter(|relation| [header.ar, header.target_ar].contains(&relation.session().ar));
        if scope == Scope::Relation && named.is_none() {
            return Err(RecordError::AccessDenied);
        }
        let is_at = |subslot| (header.slot, header.subslot) == (ACCESS_POINT_SLOT, subslot);
        let mut ports = (0..).map(|index| port(index).0).zip(self.bridge.ports());
        let mut record = Writer::default();
        match header.index {
            0x8000 | 0xC000 | 0xE000 => {
                let expected = self.expected().filter(|listed| scope.holds(header, listed));
                identification(&mut record, block_type::EXPECTED_IDENTIFICATION, expected)
            }
            0x8001 | 0xC001 | 0xE001 | 0xF000 => {
                let is_expected = |real: &Listed| {
                    self.expected()
                        .any(|each| (each.slot, each.subslot) == (real.slot, real.subslot))
                };
                let real = self.real().filter(|real| {
                    scope.holds(header, real) && (scope != Scope::Relation || is_expected(real))
                });
                identification(&mut record, block_type::REAL_IDENTIFICATION, real)
            }
            index::IM0 => record.block(block_type::IM0, |body| self.im0(body)),
            index::IM0_FILTER => {
                block_type::IM0_FILTERS.into_iter().fold(&mut record, |record, kind| {
                    let (slot, module_ident, (subslot, ident)) =
                        (ACCESS_POINT_SLOT, ACCESS_POINT_IDENT, MAIN);
                    record.block(kind, |body| {
                        list(body, &[Listed { slot, module_ident, subslot, ident }])
                    })
                })
            }
            index::API_DATA => record.block(block_type::API_DATA, |body| body.u16(1).u32(0)),
            index::MODULE_DIFFERENCE => record.bytes(&named.map_or(Vec::new(), |relation| {
                difference_block(&self.diagnoses.differences(relation, self.catalog))
            })),
            index::INTERFACE_DATA_REAL if is_at(INTERFACE.0) => self.interface(&mut record),
            index::PORT_DATA_REAL => {
                let (subslot, facts) =
                    ports.find(|(subslot, _)| is_at(*subslot)).ok_or(RecordError::InvalidIndex)?;
                physical::port(&mut record, subslot, &facts)
            }
            index::PHYSICAL_DEVICE_REAL => {
                record.block(block_type::MULTIPLE, |body| {
                    self.interface(of_subslot(body, INTERFACE.0))
                });
                ports.fold(&mut record, |record, (subslot, facts)| {
                    record.block(block_type::MULTIPLE, |body| {
                        physical::port(of_subslot(body, subslot), subslot, &facts)
                    })
                })
            }
            index::PHYSICAL_DEVICE_DATA => {
                self.class3.ok_or(RecordError::InvalidIndex)?.read_all(&mut record)
            }
            _ if Class3Records::name_of(header).is_some() => {
                record.bytes(self.class3.ok_or(RecordError::InvalidIndex)?.read(header))
            }
            index if parameter_block(header).is_some() => {
                let written = self
                    .relation
                    .and_then(|relation| relation.parameters.get(&(header.subslot, index)));
                record.bytes(written.map_or(&[], Vec::as_slice))
            }
            // The indices above these ask for maintenance alone.
            index if is_diagnosis(index) && index & 0xFF <= 0x0C => {
                let real: Vec<Listed> = self.real().collect();
                self.diagnoses.write(&mut record, self.catalog, |submodule| match scope {
                    Scope::Relation => named.is_some_and(|it| it.reporter.owns(submodule)),
                    _ => scope.holds(header, &real[submodule]),
                })
            }
            index if index == index::TRIGGER || is_diagnosis(index) => &mut record,
            _ => return Err(RecordError::InvalidIndex),
        };
        Ok(record.finish())
    }

    fn real(&self) -> impl Iterator<Item = Listed> {
        self.catalog.submodules().iter().map(|real| Listed {
            slot: real.slot,
            module_ident: real.module_ident,
            subslot: real.subslot,
            ident: real.ident,
        })
    }

    fn expected(&self) -> impl Iterator<Item = Listed> {
        self.relation.iter().flat_map(|relation| &relation.request.modules).flat_map(|module| {
            module.submodules.iter().map(|submodule| Listed {
                slot: module.slot,
                module_ident: module.ident,
                subslot: submodule.subslot,
                ident: submodule.ident,
            })
        })
    }

    /// The access point's, which stands for every submodule.
    fn im0<'w>(&self, body: &'w mut Writer) -> &'w mut Writer {
        const GENERIC_PROFILE: [u8; 4] = [0; 4];
        const VERSION: [u8; 2] = [1, 1];
        let serial_number = self.mac.to_string().replace(':', "").to_uppercase();
        body.u16(self.vendor_id)
            .bytes(format!("{:20}{serial_number:16}", product::NAME).as_bytes());
        body.u16(product::HARDWARE_REVISION).u8(b'V').bytes(&product::software_revision());
        let (revision_counter, further_records) = (0, 0);
        body.u16(revision_counter).bytes(&GENERIC_PROFILE).bytes(&VERSION).u16(further_records)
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
    let listed: Vec<Listed> = listed.collect();
    if listed.is_empty() {
        record
    } else {
        record.versioned_block(kind, 1, |body| list(body, &listed))
    }
}

/// One API, its modules, and their submodules.
fn list<'w>(body: &'w mut Writer, listed: &[Listed]) -> &'w mut Writer {
    let modules: Vec<&[Listed]> = listed.chunk_by(|one, next| one.slot == next.slot).collect();
    body.u16(1).u32(0).list(&modules, |body, module| {
        body.u16(module[0].slot).u32(module[0].module_ident);
        body.list(module, |body, submodule| body.u16(submodule.subslot).u32(submodule.ident))
    })
}

/// The parameters are checked for form and kept, as a PLC that has one refused does not start the
/// device. Only that of the interface has an effect.
pub fn write(
    relation: &mut Relation,
    catalog: &Catalog,
    header: &RecordHeader,
    data: &[u8],
) -> Result<(), RecordError> {
    if relation.phase == Phase::Providing {
        return Err(RecordError::StateConflict);
    }
    Scope::of(header, catalog)?;
    let Some(kind) = parameter_block(header) else {
        return Err(if header.index == index::IM0 {
            RecordError::AccessDenied
        } else {
            RecordError::InvalidIndex
        });
    };
    let mut reader = Reader::new(data);
    let block =
        reader.block().ok().filter(|_| reader.is_empty()).ok_or(RecordError::WriteLength)?;
    if (block.kind, block.version[0]) != (kind, 1) {
        return Err(RecordError::InvalidParameter);
    }
    relation.parameters.insert((header.subslot, header.index), data.to_vec());
    Ok(())
}
