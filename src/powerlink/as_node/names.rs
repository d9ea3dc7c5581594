//! The names by which engineering tools know the objects of the communication profile.

use crate::dictionary::ObjectAddress;

/// An index, its name, and those of its sub-objects from 1. The last of those serves the rest.
type Names = (u16, &'static str, &'static [&'static str]);

const PARTS: &[&str] = &["AllParam_U32", "CommunicationParam_U32", "ApplicationParam_U32"];
const COUNTERS: &[&str] = &["CumulativeCnt_U32", "ThresholdCnt_U32", "Threshold_U32"];

const NAMES: &[Names] = &[
    (0x1000, "NMT_DeviceType_U32", &[]),
    (0x1001, "ERR_ErrorRegister_U8", &[]),
    (0x1006, "NMT_CycleLen_U32", &[]),
    (0x1008, "NMT_ManufactDevName_VS", &[]),
    (0x1010, "NMT_StoreParam_REC", PARTS),
    (0x1011, "NMT_RestoreDefParam_REC", PARTS),
    (
        0x1018,
        "NMT_IdentityObject_REC",
        &["VendorId_U32", "ProductCode_U32", "RevisionNo_U32", "SerialNo_U32"],
    ),
    (0x1020, "CFM_VerifyConfiguration_REC", &["ConfDate_U32", "ConfTime_U32"]),
    (
        0x1030,
        "NMT_InterfaceGroup_0h_REC",
        &[
            "InterfaceIndex_U16",
            "InterfaceDescription_VSTR",
            "InterfaceType_U8",
            "InterfaceMtu_U16",
            "InterfacePhysAddress_OSTR",
            "InterfaceName_VSTR",
            "InterfaceOperStatus_U8",
            "InterfaceAdminState_U8",
            "Valid_BOOL",
        ],
    ),
    (0x1300, "SDO_SequLayerTimeout_U32", &[]),
    (0x1400, "PDO_RxCommParam_00h_REC", &["NodeID_U8", "MappingVersion_U8"]),
    (0x1600, "PDO_RxMappParam_00h_AU64", &["ObjectMapping"]),
    (0x1800, "PDO_TxCommParam_00h_REC", &["NodeID_U8", "MappingVersion_U8"]),
    (0x1A00, "PDO_TxMappParam_00h_AU64", &["ObjectMapping"]),
    (0x1C0B, "DLL_CNLossSoC_REC", COUNTERS),
    (0x1C0C, "DLL_CNLossSoA_REC", COUNTERS),
    (0x1C0D, "DLL_CNLossPReq_REC", COUNTERS),
    (0x1C0E, "DLL_CNSoCJitter_REC", COUNTERS),
    (0x1C0F, "DLL_CNCRCError_REC", COUNTERS),
    (0x1C13, "DLL_CNSoCJitterRange_U32", &[]),
    (0x1C14, "DLL_CNLossOfSocTolerance_U32", &[]),
    (
        0x1E40,
        "NWL_IpAddrTable_0h_REC",
        &["IfIndex_U16", "Addr_IPAD", "NetMask_IPAD", "ReasmMaxSize_U16", "DefaultGateway_IPAD"],
    ),
    (0x1F81, "NMT_NodeAssignment_AU32", &["NodeAssignment"]),
    (0x1F82, "NMT_FeatureFlags_U32", &[]),
    (0x1F83, "NMT_EPLVersion_U8", &[]),
    (0x1F8C, "NMT_CurrNMTState_U8", &[]),
    (0x1F8D, "NMT_PResPayloadLimitList_AU16", &["PResPayloadLimit"]),
    (0x1F93, "NMT_EPLNodeID_REC", &["NodeID_U8", "NodeIDByHW_BOOL"]),
    (
        0x1F98,
        "NMT_CycleTiming_REC",
        &[
            "IsochrTxMaxPayload_U16",
            "IsochrRxMaxPayload_U16",
            "PResMaxLatency_U32",
            "PReqActPayloadLimit_U16",
            "PResActPayloadLimit_U16",
            "ASndMaxLatency_U32",
            "MultiplCycleCnt_U8",
            "AsyncMTU_U16",
            "Prescaler_U16",
        ],
    ),
    (0x1F99, "NMT_CNBasicEthernetTimeout_U32", &[]),
    (0x1F9A, "NMT_HostName_VSTR", &[]),
    (0x1F9B, "NMT_MultiplCycleAssign_AU8", &["CycleNo"]),
    (0x1F9E, "NMT_ResetCmd_U8", &[]),
];

/// A channel's number is part of its name.
pub fn of_index(index: u16) -> Option<String> {
    Some(find(index)?.1.replace("00h", &format!("{:02X}h", index as u8)))
}

pub fn of_object(address: ObjectAddress) -> &'static str {
    match (find(address.index), usize::from(address.sub_index)) {
        (Some((_, name, [])), _) => name,
        (Some((_, _, subs)), nth @ 1..) => subs[nth.min(subs.len()) - 1],
        _ => "NumberOfEntries",
    }
}

fn find(index: u16) -> Option<&'static Names> {
    let first_channel = if matches!(index >> 8, 0x14 | 0x16) { index & 0xFF00 } else { index };
    NAMES.iter().find(|names| names.0 == first_channel)
}
