//! The bodies of a Connect request's blocks.

use super::{
    AlarmCr, Ar, DataDescription, ExpectedModule, ExpectedSubmodule, INPUT, Iocr, IocrApi, OUTPUT,
    Placement, submodule_properties,
};
use crate::profinet::wire::codec::{Reader, Truncated, Writer};

pub fn read_ar(body: &mut Reader<'_>) -> Result<Ar, Truncated> {
    let ar = Ar {
        kind: body.u16()?,
        uuid: body.uuid()?,
        session_key: body.u16()?,
        mac: body.mac()?,
        object: body.uuid()?,
        properties: body.u32()?,
        activity_timeout_factor: body.u16()?,
        udp_port: body.u16()?,
        station_name: body.counted_bytes()?.to_vec(),
    };
    let padding = body.rest().len().min(3);
    body.bytes(padding).map(|_| ar)
}

pub fn write_ar<'w>(body: &'w mut Writer, ar: &Ar) -> &'w mut Writer {
    body.u16(ar.kind).uuid(ar.uuid).u16(ar.session_key).bytes(&ar.mac.0).uuid(ar.object);
    body.u32(ar.properties).u16(ar.activity_timeout_factor).u16(ar.udp_port);
    body.counted_bytes(&ar.station_name)
}

pub fn read_iocr(body: &mut Reader<'_>) -> Result<Iocr, Truncated> {
    let placement = |body: &mut Reader<'_>| {
        Ok(Placement { slot: body.u16()?, subslot: body.u16()?, offset: body.u16()? })
    };
    let api = |body: &mut Reader<'_>| {
        Ok(IocrApi { api: body.u32()?, data: body.list(placement)?, iocs: body.list(placement)? })
    };
    Ok(Iocr {
        kind: body.u16()?,
        reference: body.u16()?,
        ethertype: body.u16()?,
        properties: body.u32()?,
        data_len: body.u16()?,
        frame_id: body.u16()?,
        send_clock_factor: body.u16()?,
        reduction_ratio: body.u16()?,
        phase: body.u16()?,
        send_offset: body.u16().and_then(|_sequence| body.u32())?,
        watchdog_factor: body.u16()?,
        data_hold_factor: body.u16()?,
        tag: body.u16()?,
        apis: body.mac().and_then(|_multicast| body.list(api))?,
    })
}

pub fn write_iocr<'w>(body: &'w mut Writer, iocr: &Iocr) -> &'w mut Writer {
    fn placement<'w>(body: &'w mut Writer, placement: &Placement) -> &'w mut Writer {
        body.u16(placement.slot).u16(placement.subslot).u16(placement.offset)
    }
    body.u16(iocr.kind).u16(iocr.reference).u16(iocr.ethertype).u32(iocr.properties);
    body.u16(iocr.data_len).u16(iocr.frame_id).u16(iocr.send_clock_factor);
    body.u16(iocr.reduction_ratio).u16(iocr.phase).u16(0).u32(iocr.send_offset);
    body.u16(iocr.watchdog_factor).u16(iocr.data_hold_factor).u16(iocr.tag).zeros(6);
    body.list(&iocr.apis, |body, api| {
        body.u32(api.api).list(&api.data, placement).list(&api.iocs, placement)
    })
}

pub fn read_alarm_cr(body: &mut Reader<'_>) -> Result<AlarmCr, Truncated> {
    Ok(AlarmCr {
        kind: body.u16()?,
        ethertype: body.u16()?,
        properties: body.u32()?,
        timeout_factor: body.u16()?,
        retries: body.u16()?,
        reference: body.u16()?,
        max_data_len: body.u16()?,
        high_tag: body.u16()?,
        low_tag: body.u16()?,
    })
}

pub fn write_alarm_cr<'w>(body: &'w mut Writer, cr: &AlarmCr) -> &'w mut Writer {
    body.u16(cr.kind).u16(cr.ethertype).u32(cr.properties).u16(cr.timeout_factor).u16(cr.retries);
    body.u16(cr.reference).u16(cr.max_data_len).u16(cr.high_tag).u16(cr.low_tag)
}

pub fn read_module(body: &mut Reader<'_>) -> Result<ExpectedModule, Truncated> {
    let description = |body: &mut Reader<'_>| {
        let (direction, len, [iops_len, iocs_len]) = (body.u16()?, body.u16()?, body.array()?);
        Ok(DataDescription { direction, len, iops_len, iocs_len })
    };
    let submodule = |body: &mut Reader<'_>| {
        let (subslot, ident, properties) = (body.u16()?, body.u32()?, body.u16()?);
        let directions =
            if properties & submodule_properties::TYPE == INPUT | OUTPUT { 2 } else { 1 };
        let data = (0..directions).map(|_| description(body)).collect::<Result<_, _>>()?;
        Ok(ExpectedSubmodule { subslot, ident, properties, data })
    };
    Ok(ExpectedModule {
        api: body.u32()?,
        slot: body.u16()?,
        ident: body.u32()?,
        properties: body.u16()?,
        submodules: body.list(submodule)?,
    })
}

pub fn write_module<'w>(body: &'w mut Writer, module: &ExpectedModule) -> &'w mut Writer {
    body.u32(module.api).u16(module.slot).u32(module.ident).u16(module.properties);
    body.list(&module.submodules, |body, submodule| {
        body.u16(submodule.subslot).u32(submodule.ident).u16(submodule.properties);
        submodule.data.iter().fold(body, |body, data| {
            body.u16(data.direction).u16(data.len).u8(data.iops_len).u8(data.iocs_len)
        })
    })
}
