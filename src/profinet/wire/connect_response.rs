//! The response to an accepted Connect, and the module difference block.

use std::collections::BTreeMap;

use super::ETHERTYPE;
use super::codec::{Reader, Truncated, Writer};
use super::connect::{ConnectRequest, ExpectedModule, INPUT, Iocr, OUTPUT, ar_properties};
use super::rpc;
use crate::net::MacAddress;

const AR_BLOCK: u16 = 0x8101;
const IOCR_BLOCK: u16 = 0x8102;
const ALARM_CR_BLOCK: u16 = 0x8103;
const MODULE_DIFF_BLOCK: u16 = 0x8104;
const AR_SERVER_BLOCK: u16 = 0x8106;
const AR_RPC_BLOCK: u16 = 0x8107;
const AR_VENDOR_BLOCK: u16 = 0x8108;

/// The least that the standard allows, and more than any alarm of ours.
pub const MAX_ALARM_DATA_LEN: u16 = 200;

pub mod module_state {
    pub const ABSENT: u16 = 0;
    pub const WRONG: u16 = 1;
    /// The module is right, but some of its submodules are not.
    pub const PROPER: u16 = 2;
}

pub mod submodule_state {
    pub const WRONG: u16 = 0x8000 | 2 << 11;
    pub const ABSENT: u16 = 0x8000 | 3 << 11;
    /// It is this relation's, but waits for its parameters.
    pub const PENDING: u16 = 0x8000 | 1 << 7;
    pub const LOCKED_BY_CONTROLLER: u16 = 0x8000 | 3 << 7;
    pub const LOCKED_BY_SUPERVISOR: u16 = 0x8000 | 4 << 7;
    /// Added for a supervisor.
    pub const NO_TAKEOVER: u16 = 1;
}

/// The ident numbers are those of what is really there.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct ModuleDifference {
    pub slot: u16,
    pub ident: u32,
    pub state: u16,
    pub submodules: Vec<SubmoduleDifference>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct SubmoduleDifference {
    pub subslot: u16,
    pub ident: u32,
    pub state: u16,
}

/// What the device adds to the terms of the request.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct ConnectResponse {
    pub mac: MacAddress,
    pub input_frame_id: u16,
    pub output_frame_id: u16,
    pub alarm_reference: u16,
    pub differences: Vec<ModuleDifference>,
}

impl ConnectResponse {
    pub fn frame_id(&self, iocr_kind: u16) -> u16 {
        if iocr_kind == INPUT { self.input_frame_id } else { self.output_frame_id }
    }

    pub fn frame_id_of(&self, iocr: &Iocr) -> u16 {
        if iocr.is_multicast() { iocr.frame_id } else { self.frame_id(iocr.kind) }
    }

    pub fn to_blocks(&self, request: &ConnectRequest, station_name: &str) -> Vec<u8> {
        let (mut writer, ar) = (Writer::default(), &request.ar);
        writer.block(AR_BLOCK, |body| {
            body.u16(ar.kind).uuid(ar.uuid).u16(ar.session_key).bytes(&self.mac.0).u16(ETHERTYPE)
        });
        for iocr in &request.iocrs {
            let frame_id = self.frame_id_of(iocr);
            writer.block(IOCR_BLOCK, |body| body.u16(iocr.kind).u16(iocr.reference).u16(frame_id));
        }
        let reference = self.alarm_reference;
        if !request.alarm_crs.is_empty() {
            writer.block(ALARM_CR_BLOCK, |body| body.u16(1).u16(reference).u16(MAX_ALARM_DATA_LEN));
        }
        writer.bytes(&difference_block(&self.differences, &request.modules));
        if request.rpc_port.is_some() {
            writer.block(AR_RPC_BLOCK, |body| body.u16(rpc::PORT));
        }
        if ar.properties & ar_properties::ADVANCED_START_UP != 0 {
            writer.block(AR_SERVER_BLOCK, |body| {
                body.counted_bytes(station_name.as_bytes()).align(4)
            });
            for &(structure, api) in &request.vendor_blocks {
                writer.block(AR_VENDOR_BLOCK, |body| body.u16(structure).u32(api));
            }
        }
        writer.finish()
    }

    /// Gives `None` if the blocks are damaged or incomplete, or answer another request.
    pub fn parse(blocks: &[u8], request: &ConnectRequest) -> Option<Self> {
        let (mut mac, mut input_frame_id, mut output_frame_id) = (None, None, None);
        let (mut alarm_reference, mut differences) = (None, Vec::new());
        let mut reader = Reader::new(blocks);
        let mut read_block = || -> Result<bool, Truncated> {
            let block = reader.block()?;
            let mut body = block.body;
            match block.kind {
                AR_BLOCK => {
                    let (relation, ar) = ((body.u16()?, body.uuid()?, body.u16()?), &request.ar);
                    mac = (relation == (ar.kind, ar.uuid, ar.session_key)).then_some(body.mac()?);
                }
                IOCR_BLOCK => match (body.u16()?, body.u16()?, body.u16()?) {
                    (INPUT, _, frame_id) => input_frame_id = Some(frame_id),
                    (OUTPUT, _, frame_id) => output_frame_id = Some(frame_id),
                    _ => {}
                },
                ALARM_CR_BLOCK => alarm_reference = Some(body.u16().and_then(|_kind| body.u16())?),
                MODULE_DIFF_BLOCK => differences = read_differences(&mut body)?,
                _ => {}
            }
            Ok(!reader.is_empty())
        };
        while read_block().ok()? {}
        Some(Self {
            mac: mac.filter(|mac| !mac.is_multicast())?,
            input_frame_id: input_frame_id?,
            output_frame_id: output_frame_id?,
            alarm_reference: alarm_reference?,
            differences,
        })
    }
}

/// Each goes under the API that it was expected in. Without differences there is no block.
pub fn difference_block(differences: &[ModuleDifference], expected: &[ExpectedModule]) -> Vec<u8> {
    let mut by_api: BTreeMap<u32, Vec<ModuleDifference>> = BTreeMap::new();
    for module in expected {
        let of_slot = || differences.iter().filter(|it| it.slot == module.slot);
        let is_expected = |it: &SubmoduleDifference| {
            module.submodules.iter().any(|each| each.subslot == it.subslot)
        };
        let submodules: Vec<_> =
            of_slot().flat_map(|it| it.submodules.iter().copied()).filter(is_expected).collect();
        if let Some(first) =
            of_slot().find(|it| it.state == module_state::ABSENT || !submodules.is_empty())
        {
            by_api.entry(module.api).or_default().push(ModuleDifference { submodules, ..*first });
        }
    }
    if by_api.is_empty() {
        return Vec::new();
    }
    let mut writer = Writer::default();
    writer.block(MODULE_DIFF_BLOCK, |body| {
        body.list(&Vec::from_iter(by_api), |body, (api, modules)| {
            body.u32(*api).list(modules, |body, module| {
                body.u16(module.slot).u32(module.ident).u16(module.state);
                body.list(&module.submodules, |body, submodule| {
                    body.u16(submodule.subslot).u32(submodule.ident).u16(submodule.state)
                })
            })
        })
    });
    writer.finish()
}

/// Those that follow an ApplicationReady.
pub fn differences_among(mut blocks: Reader<'_>) -> Vec<ModuleDifference> {
    let block = std::iter::from_fn(|| blocks.block().ok()).find(|it| it.kind == MODULE_DIFF_BLOCK);
    block.and_then(|mut block| read_differences(&mut block.body).ok()).unwrap_or_default()
}

fn read_differences(body: &mut Reader<'_>) -> Result<Vec<ModuleDifference>, Truncated> {
    let submodule = |body: &mut Reader<'_>| {
        Ok(SubmoduleDifference { subslot: body.u16()?, ident: body.u32()?, state: body.u16()? })
    };
    let module = |body: &mut Reader<'_>| {
        let (slot, ident, state) = (body.u16()?, body.u32()?, body.u16()?);
        Ok(ModuleDifference { slot, ident, state, submodules: body.list(submodule)? })
    };
    Ok(body.list(|body| body.u32().and_then(|_api| body.list(module)))?.concat())
}
