//! Writes the device's description for a PLC's engineering tool, in GSDML V2.3.

mod class3;

use quick_xml::Writer;
use quick_xml::events::{BytesDecl, BytesEnd, BytesStart, BytesText, Event};

use super::catalog::{ACCESS_POINT_IDENT, INTERFACE, MAIN, port};
use super::layout::{Layout, Module, far_end_words, plc_word, stable_hash};
use super::product;
use super::settings::DeviceSettings;
use super::wire::cyclic::MAX_DATA_LEN;
use super::wire::diagnosis::{CLASSES, EXTENDED_TYPE, error_type};
use crate::role::ExportedFile;
use crate::signal::{DataType, Direction, Signal};

const NAMESPACE: &str = "http://www.profibus.com/GSDML/2003/11/DeviceProfile";
/// The file's name must end in a date. A fixed one keeps the export reproducible.
const DATE: &str = "20260101";
/// 100BASE-TX and 1000BASE-T, full duplex.
const MAU_TYPES: &str = "16 30";

type Attributes<'a> = &'a [(&'a str, &'a str)];

pub fn export(settings: &DeviceSettings, layout: &Layout) -> ExportedFile {
    let mut document =
        Document { xml: Writer::new_with_indent(Vec::new(), b' ', 2), texts: Vec::new() };
    document.write(Event::Decl(BytesDecl::new("1.0", Some("utf-8"), None)));
    let schema = format!(r"{NAMESPACE} ..\xsd\GSDML-DeviceProfile-V2.3.xsd");
    let instance = "http://www.w3.org/2001/XMLSchema-instance";
    let root = [("xmlns", NAMESPACE), ("xmlns:xsi", instance), ("xsi:schemaLocation", &schema)];
    document.element("ISO15745Profile", &root, |document| {
        document.profile_header();
        document.element("ProfileBody", &[], |document| document.profile_body(settings, layout));
    });
    let mut contents = document.xml.into_inner();
    contents.push(b'\n');
    // Tools do not install a file whose name they know already, so other contents get another.
    let edition = stable_hash(contents.iter().copied());
    let station: String = settings.station_name.replace(['-', '.'], "_").chars().take(32).collect();
    let name = format!("GSDML-V2.3-{}-{station}_{edition:08x}-{DATE}.xml", product::NAME);
    ExportedFile { name, contents }
}

struct Document {
    xml: Writer<Vec<u8>>,
    /// What the user sees stands in a list at the end, and is referred to by its position.
    texts: Vec<String>,
}

impl Document {
    fn write(&mut self, event: Event<'_>) {
        self.xml.write_event(event).expect("writing to memory does not fail");
    }

    fn element(&mut self, name: &str, attributes: Attributes<'_>, content: impl FnOnce(&mut Self)) {
        self.write(Event::Start(BytesStart::new(name).with_attributes(attributes.iter().copied())));
        content(self);
        self.write(Event::End(BytesEnd::new(name)));
    }

    fn empty(&mut self, name: &str, attributes: Attributes<'_>) {
        self.write(Event::Empty(BytesStart::new(name).with_attributes(attributes.iter().copied())));
    }

    fn leaf(&mut self, name: &str, text: &str) {
        self.element(name, &[], |document| document.write(Event::Text(BytesText::new(text))));
    }

    fn text_id(&mut self, text: &str) -> String {
        self.texts.push(text.to_owned());
        format!("T{}", self.texts.len())
    }

    fn labelled(&mut self, name: &str, attributes: Attributes<'_>, text: &str) {
        let id = self.text_id(text);
        self.empty(name, &[attributes, &[("TextId", &id)]].concat());
    }

    fn profile_header(&mut self) {
        self.element("ProfileHeader", &[], |document| {
            document.leaf("ProfileIdentification", "PROFINET Device Profile");
            document.leaf("ProfileRevision", "1.00");
            document.leaf("ProfileName", "Device Profile for PROFINET Devices");
            document.leaf("ProfileSource", "PROFIBUS Nutzerorganisation e. V. (PNO)");
            document.leaf("ProfileClassID", "Device");
            document.element("ISO15745Reference", &[], |document| {
                document.leaf("ISO15745Part", "4");
                document.leaf("ISO15745Edition", "1");
                document.leaf("ProfileTechnology", "GSDML");
            });
        });
    }

    fn profile_body(&mut self, settings: &DeviceSettings, layout: &Layout) {
        let [vendor, device] =
            [settings.vendor_id, settings.device_id].map(|id| format!("{id:#06X}"));
        self.element(
            "DeviceIdentity",
            &[("VendorID", &vendor), ("DeviceID", &device)],
            |document| {
                document.labelled("InfoText", &[], "Gateway between industrial Ethernet networks");
                document.empty("VendorName", &[("Value", product::NAME)]);
            },
        );
        self.element("DeviceFunction", &[], |document| {
            document
                .empty("Family", &[("MainFamily", "Gateway"), ("ProductFamily", product::NAME)]);
        });
        self.element("ApplicationProcess", &[], |document| {
            document.element("DeviceAccessPointList", &[], |document| {
                document.access_point(settings, layout)
            });
            if layout.modules().next().is_some() {
                document.element("ModuleList", &[], |document| {
                    layout.modules().for_each(|module| document.module(module, settings));
                });
            }
            document.element("ChannelDiagList", &[], Self::diagnoses);
            document.element("ExternalTextList", &[], |document| {
                document.element("PrimaryLanguage", &[], |document| {
                    for (number, text) in (1..).zip(std::mem::take(&mut document.texts)) {
                        document
                            .empty("Text", &[("TextId", &format!("T{number}")), ("Value", &text)]);
                    }
                });
            });
        });
    }

    fn access_point(&mut self, settings: &DeviceSettings, layout: &Layout) {
        let slots =
            layout.modules().last().map_or("0".to_owned(), |module| format!("0..{}", module.slot));
        let attributes = [
            ("ID", "DAP"),
            ("PNIO_Version", "V2.3"),
            ("PhysicalSlots", &slots),
            ("FixedInSlots", "0"),
            ("ModuleIdentNumber", &hex(ACCESS_POINT_IDENT)),
            ("MinDeviceInterval", &settings.min_ticks.to_string()),
            ("DNS_CompatibleName", settings.station_name.split('.').next().unwrap_or_default()),
            ("ObjectUUID_LocalIndex", "1"),
            ("MultipleWriteSupported", "true"),
            ("DeviceAccessSupported", "false"),
            ("CheckDeviceID_Allowed", "true"),
            ("NameOfStationNotTransferable", "false"),
            ("ResetToFactoryModes", "2"),
        ];
        let (name, about) = (&settings.station_name, "Made for one configuration of the gateway");
        self.element("DeviceAccessPointItem", &attributes, |document| {
            document.module_info(name, about);
            let limit = MAX_DATA_LEN.to_string();
            document
                .empty("IOConfigData", &[("MaxInputLength", &limit), ("MaxOutputLength", &limit)]);
            if layout.modules().next().is_some() {
                document.element("UseableModules", &[], |document| {
                    for module in layout.modules() {
                        let (id, slot) = (module_id(module), module.slot.to_string());
                        document.empty(
                            "ModuleItemRef",
                            &[("ModuleItemTarget", &id), ("FixedInSlots", &slot)],
                        );
                    }
                });
            }
            // A controller writes whatever a RecordDataList holds at every start-up, so the
            // records are only described in words.
            let lines = [about.to_owned()].into_iter().chain(settings.parameters.in_words());
            let about = lines.collect::<Vec<_>>().join(". ");
            document.submodule("DAP", name, &about, None, |document| document.empty("IOData", &[]));
            document.element("SystemDefinedSubmoduleList", &[], |document| {
                document.interface_and_ports(settings)
            });
        });
    }

    fn interface_and_ports(&mut self, settings: &DeviceSettings) {
        let interface = [
            ("ID", "Interface"),
            ("SubslotNumber", &INTERFACE.0.to_string()),
            ("SubmoduleIdentNumber", &hex(INTERFACE.1)),
            ("TextId", &self.text_id("X1")),
        ];
        let (classes, port_delays) = match settings.bridge.class3 {
            Some(_) => (class3::INTERFACE_ATTRIBUTES, class3::PORT_ATTRIBUTES),
            // In a GSDML this covers both unsynchronised classes of the wire.
            None => (&[("SupportedRT_Classes", "RT_CLASS_1")][..], &[][..]),
        };
        let interface = [&interface, classes, &[("SupportedProtocols", "LLDP")]].concat();
        self.element("InterfaceSubmoduleItem", &interface, |document| {
            document.class3_properties(settings);
            document.element(
                "ApplicationRelations",
                &[("StartupMode", "Legacy;Advanced")],
                |document| {
                    let clocks = [8, 16, 32, 64, 128]
                        .into_iter()
                        .filter(|&clock| clock >= settings.min_ticks.min(32));
                    let clocks =
                        clocks.map(|clock| clock.to_string()).collect::<Vec<_>>().join(" ");
                    let ratios = "1 2 4 8 16 32 64 128 256 512";
                    document.empty(
                        "TimingProperties",
                        &[("SendClock", &clocks), ("ReductionRatio", ratios)],
                    );
                    document.class3_timing(settings);
                },
            );
        });
        for index in 0..settings.bridge.ports {
            let (number, (subslot, ident)) = (index + 1, port(index));
            let attributes = [
                ("ID", &*format!("Port{number}")),
                ("SubslotNumber", &subslot.to_string()),
                ("SubmoduleIdentNumber", &hex(ident)),
                ("MAUTypes", MAU_TYPES),
            ];
            self.labelled(
                "PortSubmoduleItem",
                &[&attributes, port_delays].concat(),
                &format!("X1 P{number}"),
            );
        }
    }

    fn diagnoses(&mut self) {
        let peer = "The device behind the gateway";
        let lost = ("is not connected".to_owned(), "Check its power and its cable");
        let stopped = ("is stopped".to_owned(), "Start its program");
        let errors = CLASSES.map(|class| {
            (format!("reports {}", class.words()), "Look its error code up in its manual")
        });
        let all = [(error_type::LOST, lost), (error_type::STOPPED, stopped)];
        for (number, (what, help)) in all.into_iter().chain((error_type::FIRST_CLASS..).zip(errors))
        {
            let name = format!("{peer} {what}");
            let has_code = number >= error_type::FIRST_CLASS;
            self.element("ChannelDiagItem", &[("ErrorType", &number.to_string())], |document| {
                document.labelled("Name", &[], &name);
                document.labelled("Help", &[], help);
                document.element("ExtChannelDiagList", &[], |document| {
                    document.extended_diagnosis(&name, has_code)
                });
            });
        }
    }

    fn extended_diagnosis(&mut self, name: &str, has_code: bool) {
        let number = EXTENDED_TYPE.to_string();
        self.element("ExtChannelDiagItem", &[("ErrorType", &number)], |document| {
            if !has_code {
                return document.labelled("Name", &[], name);
            }
            document.labelled("Name", &[], &format!("{name}: error code 0x{{1:X}}"));
            document.element("ExtChannelAddValue", &[], |document| {
                document.empty("DataItem", &[("Id", "1"), ("DataType", "Unsigned32")])
            });
        });
    }

    fn module_info(&mut self, name: &str, about: &str) {
        let [major, minor, patch] = product::software_revision();
        self.element("ModuleInfo", &[], |document| {
            document.labelled("Name", &[], name);
            document.labelled("InfoText", &[], about);
            document.empty("VendorName", &[("Value", product::NAME)]);
            document.empty("OrderNumber", &[("Value", product::NAME)]);
            document
                .empty("HardwareRelease", &[("Value", &product::HARDWARE_REVISION.to_string())]);
            document.empty("SoftwareRelease", &[("Value", &format!("V{major}.{minor}.{patch}"))]);
        });
    }

    fn submodule(
        &mut self,
        module_id: &str,
        name: &str,
        about: &str,
        isochronous: Option<&DeviceSettings>,
        io_data: impl FnOnce(&mut Self),
    ) {
        let attributes =
            [("ID", &*format!("{module_id}_1")), ("SubmoduleIdentNumber", &hex(MAIN.1))];
        self.element("VirtualSubmoduleList", &[], |document| {
            document.element("VirtualSubmoduleItem", &attributes, |document| {
                io_data(document);
                document.module_info(name, about);
                isochronous.inspect(|settings| document.isochronous_mode(settings));
            });
        });
    }

    fn module(&mut self, module: &Module, settings: &DeviceSettings) {
        let (id, far_end) = (module_id(module), far_end_words(&module.far_end));
        let (element, way) = if module.direction == Direction::Outgoing {
            ("Input", "From")
        } else {
            ("Output", "To")
        };
        let name = format!("{way} {far_end}");
        let about = format!("{} bytes of {}s", module.len(), plc_word(module.direction));
        self.element(
            "ModuleItem",
            &[("ID", &id), ("ModuleIdentNumber", &hex(module.ident()))],
            |document| {
                document.module_info(&name, &about);
                document.submodule(&id, &name, &about, Some(settings), |document| {
                    document.element("IOData", &[], |document| {
                        let consistency = [("Consistency", "All items consistency")];
                        document
                            .element(element, &consistency, |document| document.data_items(module));
                    });
                });
            },
        );
    }

    fn data_items(&mut self, module: &Module) {
        let signals: Vec<&Signal> = module.signals().collect();
        let mut end = 0;
        for item in signals.chunk_by(|one, next| one.field.octets() == next.field.octets()) {
            let (first, octets) = (item[0], item[0].field.octets());
            if octets.start > end {
                self.octet_string(octets.start - end, &format!("unused_{end}"));
            }
            end = octets.end;
            match (first.field.data_type, type_name(first.field.data_type)) {
                (DataType::Bool, _) => self.bits(item, octets.start),
                (_, Some(name)) => self.labelled("DataItem", &[("DataType", &name)], &first.name),
                (_, None) => self.octet_string(octets.len(), &first.name),
            }
        }
    }

    fn octet_string(&mut self, len: usize, name: &str) {
        self.labelled(
            "DataItem",
            &[("DataType", "OctetString"), ("Length", &len.to_string())],
            name,
        );
    }

    fn bits(&mut self, signals: &[&Signal], offset: usize) {
        let id = self.text_id(&format!("bits_{offset}"));
        let attributes = [("DataType", "Unsigned8"), ("UseAsBits", "true"), ("TextId", &id)];
        self.element("DataItem", &attributes, |document| {
            for signal in signals {
                let bit = (signal.field.bit_offset % 8).to_string();
                document.labelled("BitDataItem", &[("BitOffset", &bit)], &signal.name);
            }
        });
    }
}

fn type_name(data_type: DataType) -> Option<String> {
    let kind = match data_type {
        DataType::Unsigned(1 | 2 | 4 | 8) => "Unsigned",
        DataType::Signed(1 | 2 | 4 | 8) => "Integer",
        DataType::F32 | DataType::F64 => "Float",
        _ => return None,
    };
    Some(format!("{kind}{}", data_type.bits()))
}

fn module_id(module: &Module) -> String {
    format!("Slot{}", module.slot)
}

fn hex(ident: u32) -> String {
    format!("{ident:#010X}")
}
