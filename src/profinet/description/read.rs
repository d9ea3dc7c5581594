//! Reading the device, its access points and its modules.

use std::collections::HashMap;
use std::path::Path;

use super::texts::Texts;
use super::{
    AccessPoint, Diagnoses, Gsdml, Module, Placement, Submodule, SubmoduleKind, Timing, read_data,
};
use crate::description::{self, Element, Keys, Numbers, ReadError, Xml};

/// What every device supports, and so what holds where a file is silent.
const SEND_CLOCK: u16 = 32;
const RECORD_LEN: u32 = 4068;
const INTERFACE_SUBSLOT: u16 = 0x8000;

impl Gsdml {
    pub fn load(path: &Path) -> Result<Self, ReadError> {
        Self::parse(&description::read(path)?)
    }

    pub fn parse(octets: &[u8]) -> Result<Self, ReadError> {
        Self::from_xml(&Xml::parse(&description::decode(octets))?)
    }

    pub fn recognises(xml: &Xml<'_>) -> bool {
        process(xml).is_some_and(|(_, process)| process.child("DeviceAccessPointList").is_some())
    }

    pub fn from_xml(xml: &Xml<'_>) -> Result<Self, ReadError> {
        let (body, process) =
            process(xml).ok_or_else(|| xml.root().error("this is not a GSDML file"))?;
        let identity = body.child("DeviceIdentity");
        let id = |name| {
            let missing = || identity.unwrap_or(body).error(&format!("it has no valid {name}"));
            identity.and_then(|identity| identity.number(name)).ok_or_else(missing)
        };
        let (vendor_id, device_id) = (id("VendorID")?, id("DeviceID")?);

        let mut reader = Reader { texts: Texts::read(xml, process), submodules: HashMap::new() };
        let submodules: Vec<_> = process
            .list("SubmoduleList")
            .filter_map(|item| reader.submodule(item, Numbers::default()))
            .collect();
        reader.submodules = submodules.iter().map(|each| each.id.clone()).zip(0..).collect();
        let modules: Vec<_> = process
            .items("ModuleList", "ModuleItem")
            .filter_map(|item| reader.module(item))
            .collect();
        let by_id = modules.iter().map(|module| module.id.clone()).zip(0..).collect();
        let access_points: Vec<_> = process
            .items("DeviceAccessPointList", "DeviceAccessPointItem")
            .filter_map(|item| reader.access_point(item, &by_id))
            .collect();
        if access_points.is_empty() {
            return Err(process.error("it has no usable DeviceAccessPointItem"));
        }
        let family = body.items("DeviceFunction", "Family").next();
        Ok(Self {
            vendor_id,
            device_id,
            vendor_name: reader.texts.of_child(identity, "VendorName"),
            family: family.map(|family| family.words("ProductFamily")).unwrap_or_default(),
            info: reader.texts.of_child(identity, "InfoText"),
            access_points,
            modules,
            submodules,
            diagnoses: Diagnoses::read(process, &reader.texts),
            warnings: xml.finish()?,
        })
    }
}

fn process<'a>(xml: &'a Xml<'_>) -> Option<(Element<'a>, Element<'a>)> {
    let body = xml.root().child("ProfileBody")?;
    Some((body, body.child("ApplicationProcess")?))
}

type IndexById = HashMap<String, usize>;

struct Reader<'a> {
    texts: Texts<'a>,
    submodules: IndexById,
}

impl Reader<'_> {
    fn access_point(&self, item: Element<'_>, modules: &IndexById) -> Option<AccessPoint> {
        let interface = item.items("SystemDefinedSubmoduleList", "InterfaceSubmoduleItem").next();
        // Before there were interface submodules, the access point itself had the relations.
        let relations = interface
            .and_then(|interface| interface.child("ApplicationRelations"))
            .or_else(|| item.child("ApplicationRelations"));
        let properties = |name| relations.and_then(|relations| relations.child(name));
        let startup = relations.map(|found| found.words("StartupMode")).unwrap_or_default();
        let limit = |name| item.child("IOConfigData")?.number(name);
        let slot = item.numbers("FixedInSlots").and_then(|slots| slots.iter().next());
        let references = item.items("UseableModules", "ModuleItemRef");
        Some(AccessPoint {
            module: self.module(item)?,
            slot: slot.unwrap_or(0),
            physical_slots: item.numbers("PhysicalSlots").unwrap_or_default(),
            modules: self.placements(references, "ModuleItemTarget", "Slots", modules),
            station_name: item.words("DNS_CompatibleName"),
            instance: item.number("ObjectUUID_LocalIndex").unwrap_or(1),
            min_device_interval: item.number("MinDeviceInterval").unwrap_or(SEND_CLOCK),
            timing: timing(properties("TimingProperties")),
            class_3_timing: properties("RT_Class3TimingProperties").map(|each| timing(Some(each))),
            rt_classes: rt_classes(interface),
            legacy_startup: startup.contains("Legacy") || !startup.contains("Advanced"),
            advanced_startup: startup.contains("Advanced"),
            multiple_write: item.flag("MultipleWriteSupported").unwrap_or(false),
            shared_device: item.flag("SharedDeviceSupported").unwrap_or(false),
            max_record_len: item.number("MaxSupportedRecordSize").unwrap_or(RECORD_LEN),
            max_input_len: limit("MaxInputLength"),
            max_output_len: limit("MaxOutputLength"),
        })
    }

    fn module(&self, item: Element<'_>) -> Option<Module> {
        let ident = item.required("ModuleIdentNumber")?;
        let info = item.child("ModuleInfo");
        let name = self.texts.of_child(info, "Name");
        let own = item.items("VirtualSubmoduleList", "VirtualSubmoduleItem").map(|each| {
            (each, self.places(each, "FixedInSubslots").unwrap_or_else(|| Numbers::only(1)))
        });
        let system = item.list("SystemDefinedSubmoduleList").map(|each| {
            (each, Numbers::only(each.number("SubslotNumber").unwrap_or(INTERFACE_SUBSLOT)))
        });
        let submodules = own.chain(system).filter_map(|(each, subslots)| {
            let mut submodule = self.submodule(each, subslots)?;
            if submodule.name.is_empty() && self.texts.xml.afford(name.len()) {
                submodule.name.clone_from(&name);
            }
            Some(submodule)
        });
        let references = item.items("UseableSubmodules", "SubmoduleItemRef");
        Some(Module {
            id: item.words("ID"),
            ident,
            info: self.texts.of_child(info, "InfoText"),
            order_number: self.texts.of_child(info, "OrderNumber"),
            submodules: submodules.collect(),
            pluggable: self.placements(
                references,
                "SubmoduleItemTarget",
                "Subslots",
                &self.submodules,
            ),
            name,
        })
    }

    fn submodule(&self, item: Element<'_>, subslots: Numbers) -> Option<Submodule> {
        let (kind, name) = match item.name() {
            "InterfaceSubmoduleItem" => (SubmoduleKind::Interface, self.texts.of(item)),
            "PortSubmoduleItem" => (SubmoduleKind::Port, self.texts.of(item)),
            _ => (SubmoduleKind::Io, self.texts.of_child(item.child("ModuleInfo"), "Name")),
        };
        let mut keys = Keys::default();
        Some(Submodule {
            id: item.words("ID"),
            ident: item.required("SubmoduleIdentNumber")?,
            api: item.number("API").unwrap_or(0),
            name,
            kind,
            subslots,
            inputs: read_data::data_items(item, "Input", &self.texts, &mut keys)?,
            outputs: read_data::data_items(item, "Output", &self.texts, &mut keys)?,
            records: read_data::records(item, &self.texts),
            profisafe: item.items("RecordDataList", "F_ParameterRecordDataItem").next().is_some(),
        })
    }

    fn placements<'e>(
        &self,
        references: impl Iterator<Item = Element<'e>>,
        target: &str,
        places: &str,
        known: &IndexById,
    ) -> Vec<Placement> {
        let [allowed, used, fixed] =
            ["Allowed", "Used", "Fixed"].map(|how| format!("{how}In{places}"));
        let placement = |reference: Element<'_>| {
            let id = reference.words(target);
            let Some(&index) = known.get(&id) else {
                reference.warn(format_args!("refers to `{id}`, which the file does not define"));
                return None;
            };
            let [default, fixed] =
                [&used, &fixed].map(|name| self.places(reference, name).unwrap_or_default());
            let allowed = reference.numbers(&allowed).unwrap_or_default();
            Some(Placement {
                index,
                allowed: allowed.union(&default).union(&fixed),
                default,
                fixed,
            })
        };
        references.filter_map(placement).collect()
    }

    /// Slots or subslots, each of which will have something plugged into it.
    fn places(&self, item: Element<'_>, name: &str) -> Option<Numbers> {
        let affordable = |places: &Numbers| places.iter().all(|_| self.texts.xml.afford(32));
        item.numbers(name).filter(affordable)
    }
}

fn timing(properties: Option<Element<'_>>) -> Timing {
    let listed = |name| properties.and_then(|properties| properties.numbers(name));
    let powers_of_two = || (0..=9).map(|power| 1 << power..=1 << power).collect();
    let ratios = listed("ReductionRatio").or_else(|| listed("ReductionRatioPow2"));
    Timing {
        send_clocks: listed("SendClock").unwrap_or_else(|| Numbers::only(SEND_CLOCK)),
        reduction_ratios: ratios.unwrap_or_else(powers_of_two),
    }
}

fn rt_classes(interface: Option<Element<'_>>) -> Vec<u8> {
    let words = |name| interface.map(|interface| interface.words(name)).unwrap_or_default();
    let listed = words("SupportedRT_Classes");
    let classes: Vec<u8> =
        (1..=3).filter(|class| listed.contains(&format!("RT_CLASS_{class}"))).collect();
    if !classes.is_empty() {
        return classes;
    }
    // Older files name only the highest.
    let highest = words("SupportedRT_Class");
    (1..=(1..=3).find(|class| highest == format!("Class{class}")).unwrap_or(1)).collect()
}
