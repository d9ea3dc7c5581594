//! The vendor's words for what a device may report.

use std::collections::BTreeMap;

use super::texts::Texts;
use crate::description::Element;

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Diagnoses {
    pub channel: BTreeMap<ChannelError, DiagnosisText>,
    /// Diagnoses in the vendor's own format, by user structure identifier.
    pub vendor: BTreeMap<u16, DiagnosisText>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct ChannelError {
    pub error_type: u16,
    pub extended_type: Option<u16>,
    /// Of the profile that defines it; otherwise 0.
    pub api: u32,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct DiagnosisText {
    pub name: String,
    pub help: String,
}

impl Diagnoses {
    /// The text of the error type, followed by that of the extended one if the file has it.
    pub fn words(&self, api: u32, error_type: u16, extended_type: Option<u16>) -> Option<String> {
        let name = |extended_type| {
            let text = |api| self.channel.get(&ChannelError { error_type, extended_type, api });
            text(api).or_else(|| text(0)).map(|text| text.name.as_str())
        };
        match (name(None), extended_type.and_then(|_| name(extended_type))) {
            (Some(general), Some(detail)) => Some(format!("{general}: {detail}")),
            (general, detail) => general.or(detail).map(str::to_owned),
        }
    }

    pub(super) fn read(process: Element<'_>, texts: &Texts<'_>) -> Self {
        let text = |item: Element<'_>| {
            let [name, help] = ["Name", "Help"].map(|child| texts.of_child(Some(item), child));
            (!name.is_empty()).then_some(DiagnosisText { name, help })
        };
        let mut channel = BTreeMap::new();
        for item in process.list("ChannelDiagList") {
            let Some(error_type) = item.required("ErrorType") else { continue };
            let api = item.number("API").unwrap_or(0);
            let error = ChannelError { error_type, extended_type: None, api };
            channel.extend(text(item).map(|text| (error, text)));
            channel.extend(item.list("ExtChannelDiagList").filter_map(|item| {
                let extended_type = Some(item.required("ErrorType")?);
                let api = item.number("API").unwrap_or(api);
                Some((ChannelError { error_type, extended_type, api }, text(item)?))
            }));
        }
        let vendor = process
            .list("UnitDiagTypeList")
            .filter_map(|item| Some((item.required("UserStructureIdentifier")?, text(item)?)));
        Self { channel, vendor: vendor.collect() }
    }
}
