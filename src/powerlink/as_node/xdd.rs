//! Writes the node's XDD from the dictionary that it runs with.
//!
//! Nothing needs escaping: a name has only letters, digits, `_` and `-`.

use std::collections::BTreeMap;

use super::names;
use crate::dictionary::{Access, ObjectAddress, ObjectType};
use crate::net::MacAddress;
use crate::powerlink::control::controlled::Device;
use crate::powerlink::cyclic::controlled::RECEIVE_CHANNELS;
use crate::powerlink::network::Node;
use crate::powerlink::objects::Channel;
use crate::role::ExportedFile;
use crate::service::{Offers, ParameterType};
use crate::signal::DataType;

struct Row {
    name: String,
    object_type: ObjectType,
    access: &'static str,
    mapping: &'static str,
    default: Option<String>,
}

pub fn export(node: &Node, offers: &Offers) -> ExportedFile {
    let vendor = node.identity[1].unwrap_or(0);
    let name = format!("{vendor:08X}_cyclegate_node{}.xdd", node.id);
    let rows = rows(node, offers);
    let types: BTreeMap<u8, String> =
        rows.values().map(|it| (it.object_type.identifier(), type_name(it.object_type))).collect();
    let types = types.iter().map(|(code, name)| {
        format!("          <defType dataType=\"{code:04X}\"><{name}/></defType>\n")
    });
    let types: String = types.collect();
    let rows: Vec<_> = rows.into_iter().collect();
    let objects: String = rows.chunk_by(|a, b| a.0.index == b.0.index).map(object).collect();

    let device = format!(
        r#"      <DeviceIdentity>
        <vendorName>cyclegate</vendorName>
        <vendorID>0x{vendor:08X}</vendorID>
        <productName>cyclegate</productName>
      </DeviceIdentity>
      <DeviceFunction>
        <capabilities>
          <characteristicsList>
            <characteristic>
              <characteristicName><label lang="en">Function</label></characteristicName>
              <characteristicContent><label lang="en">Gateway</label></characteristicContent>
            </characteristic>
          </characteristicsList>
        </capabilities>
      </DeviceFunction>"#
    );
    let communication = format!(
        r#"      <ApplicationLayers>
        <DataTypeList>
{types}        </DataTypeList>
        <ObjectList>
{objects}        </ObjectList>
      </ApplicationLayers>
      <TransportLayers/>
      <NetworkManagement>
        <GeneralFeatures DLLFeatureMN="false" NMTBootTimeNotActive="1000000" NMTCycleTimeMin="100"
          NMTCycleTimeMax="1000000" NMTErrorEntries="10" NMTExtNmtCmds="true"
          NMTPublishActiveNodes="true" NMTPublishConfigNodes="true" NMTPublishEmergencyNew="true"
          NMTPublishNodeState="true" NMTPublishOperational="true" NMTPublishPreOp1="true"
          NMTPublishPreOp2="true" NMTPublishReadyToOp="true" NMTPublishStopped="true"
          NMTPublishTime="true" NWLIPSupport="true" NWLICMPSupport="true" PDOGranularity="1"
          PDORPDOChannels="{RECEIVE_CHANNELS}" SDOSupportASnd="true" SDOSupportUdpIp="true"
          SDOCmdReadAllByIndex="true" SDOCmdWriteAllByIndex="true" SDOCmdReadMultParam="true"
          SDOCmdWriteMultParam="true"/>
        <CNFeatures DLLCNFeatureMultiplex="true" DLLCNPResChaining="true" NMTCNSoC2PReq="0"/>
      </NetworkManagement>"#
    );
    let contents = format!(
        r#"<?xml version="1.0" encoding="utf-8"?>
<ISO15745ProfileContainer xmlns="http://www.ethernet-powerlink.org"
  xmlns:xsi="http://www.w3.org/2001/XMLSchema-instance"
  xsi:schemaLocation="http://www.ethernet-powerlink.org Powerlink_Main.xsd">
{}{}</ISO15745ProfileContainer>
"#,
        profile("Device", &name, &device),
        profile("CommunicationNetwork", &name, &communication)
    );
    ExportedFile { name, contents: contents.into() }
}

/// A fixed date keeps the export reproducible.
fn profile(class: &str, file: &str, body: &str) -> String {
    format!(
        r#"  <ISO15745Profile>
    <ProfileHeader>
      <ProfileIdentification>cyclegate_{class}</ProfileIdentification>
      <ProfileRevision>1</ProfileRevision>
      <ProfileName>cyclegate</ProfileName>
      <ProfileSource/>
      <ProfileClassID>{class}</ProfileClassID>
      <ISO15745Reference>
        <ISO15745Part>4</ISO15745Part>
        <ISO15745Edition>1</ISO15745Edition>
        <ProfileTechnology>Powerlink</ProfileTechnology>
      </ISO15745Reference>
    </ProfileHeader>
    <ProfileBody xsi:type="ProfileBody_{class}_Powerlink" fileName="{file}"
      fileCreator="cyclegate" fileCreationDate="2026-01-01" fileVersion="1" supportedLanguages="en">
{body}
    </ProfileBody>
  </ISO15745Profile>
"#
    )
}

fn rows(node: &Node, offers: &Offers) -> BTreeMap<ObjectAddress, Row> {
    let device = Device::matching(node, MacAddress::default());
    let mut rows = BTreeMap::new();
    for (address, object_type, access, _) in device.dictionary().list() {
        let octets = device.dictionary().read_octets(address).unwrap_or_default();
        let default = match object_type {
            ObjectType::VisibleString => String::from_utf8(octets).ok(),
            ObjectType::Plain(DataType::Bool) => Some((octets == [1]).to_string()),
            _ => (device.dictionary().read(address).ok())
                .map(|it| format!("0x{:01$X}", it.value, 2 * octets.len())),
        };
        let row = Row {
            name: names::of_object(address).into(),
            object_type,
            access: if access == Access::ReadWrite { "rw" } else { "ro" },
            mapping: "no",
            default,
        };
        rows.insert(address, row);
    }
    for (channel, payload) in node.payloads() {
        let (access, mapping) =
            if channel == Channel::PRES { ("ro", "TPDO") } else { ("rw", "RPDO") };
        for object in &payload.objects {
            let (ObjectAddress { index, sub_index }, data_type) =
                (object.address, object.field.data_type);
            let name = object.name.clone().unwrap_or(format!("object_{index:04X}_{sub_index:02X}"));
            // Only its value shows how long an octet string is.
            let default = matches!(data_type, DataType::Bytes(_))
                .then(|| format!("0x{}", "00".repeat(data_type.octets())));
            let object_type = ObjectType::Plain(data_type);
            rows.insert(object.address, Row { name, object_type, access, mapping, default });
        }
    }
    for (address, offer) in offers.iter() {
        let object_type = match offer.data_type {
            ParameterType::Fixed(data_type) => ObjectType::Plain(data_type),
            ParameterType::Bytes => ObjectType::Domain,
        };
        let (name, access) = (offer.name.clone(), if offer.writable { "rw" } else { "ro" });
        rows.insert(
            address.object(),
            Row { name, object_type, access, mapping: "no", default: None },
        );
    }
    rows
}

/// `rows` share one index.
fn object(rows: &[(ObjectAddress, Row)]) -> String {
    let attributes = |Row { name, object_type, access, mapping, default }: &Row| {
        let default = default.as_ref().map(|value| format!(" defaultValue=\"{value}\""));
        format!(
            r#"name="{name}" objectType="7" dataType="{:04X}" accessType="{access}" PDOmapping="{mapping}"{}"#,
            object_type.identifier(),
            default.unwrap_or_default()
        )
    };
    let index = rows[0].0.index;
    if let [(ObjectAddress { sub_index: 0, .. }, row)] = rows {
        return format!("          <Object index=\"{index:04X}\" {}/>\n", attributes(row));
    }
    let name = names::of_index(index).unwrap_or(format!("record_{index:04X}"));
    let kind = if name.contains("_AU") { 8 } else { 9 };
    let subs = rows.iter().map(|(ObjectAddress { sub_index, .. }, row)| {
        format!("            <SubObject subIndex=\"{sub_index:02X}\" {}/>\n", attributes(row))
    });
    format!(
        "          <Object index=\"{index:04X}\" name=\"{name}\" objectType=\"{kind}\">\n{}          </Object>\n",
        subs.collect::<String>()
    )
}

fn type_name(object_type: ObjectType) -> String {
    match object_type {
        ObjectType::Plain(DataType::Bool) => "Boolean".into(),
        ObjectType::Plain(it @ DataType::Signed(_)) => format!("Integer{}", it.bits()),
        ObjectType::Plain(it @ DataType::Unsigned(_)) => format!("Unsigned{}", it.bits()),
        ObjectType::Plain(it @ (DataType::F32 | DataType::F64)) => format!("Real{}", it.bits()),
        ObjectType::Plain(DataType::Bytes(_)) | ObjectType::OctetString => "Octet_String".into(),
        ObjectType::VisibleString => "Visible_String".into(),
        _ => "Domain".into(),
    }
}
