//! The modules of a description, with their submodules and signals.

use super::{Described, Document, hex, module_id};
use crate::profinet::catalog::{ACCESS_POINT_SLOT, MAIN, Submodule};
use crate::profinet::layout::{Module, Room, far_end_words, plc_word};
use crate::signal::{DataType, Direction, Signal};

const DIRECTIONS: [(Direction, &str); 2] =
    [(Direction::Outgoing, "Input"), (Direction::Incoming, "Output")];

impl Document {
    pub(super) fn module(&mut self, submodules: &[Submodule], described: Described<'_>) {
        let Submodule { slot, subslot, module_ident, .. } = submodules[0];
        let first = DIRECTIONS.iter().find_map(|it| described.layout.module(slot, subslot, it.0));
        let (name, about) = match first {
            Some(module @ Module { room: Room::For(far_end), direction, .. }) => {
                let way = if *direction == Direction::Outgoing { "From" } else { "To" };
                let about = format!("{} bytes of {}s", module.len(), plc_word(*direction));
                (format!("{way} {}", far_end_words(far_end)), about)
            }
            _ => (format!("Slot {slot}"), "As the configuration declares it".to_owned()),
        };
        let id = module_id(slot);
        let attributes = [("ID", &*id), ("ModuleIdentNumber", &hex(module_ident))];
        self.element("ModuleItem", &attributes, |document| {
            document.module_info(&name, &about);
            document.submodules(&id, submodules, (&name, &about), described);
        });
    }

    pub(super) fn submodules(
        &mut self,
        module_id: &str,
        submodules: &[Submodule],
        (name, about): (&str, &str),
        described: Described<'_>,
    ) {
        self.element("VirtualSubmoduleList", &[], |document| {
            for submodule @ &Submodule { api, slot, subslot, ident, .. } in submodules {
                let (id, ident, place) =
                    (format!("{module_id}_{subslot}"), hex(ident), subslot.to_string());
                let mut attributes = vec![("ID", &*id), ("SubmoduleIdentNumber", &ident)];
                let profile = (api != 0).then(|| api.to_string());
                attributes.extend(profile.as_deref().map(|api| ("API", api)));
                if submodules.len() > 1 || subslot != MAIN.0 {
                    attributes.push(("FixedInSubslots", &place));
                }
                if (slot, subslot) == (ACCESS_POINT_SLOT, MAIN.0) {
                    attributes.push(("Writeable_IM_Records", "1 2 3 4"));
                }
                document.element("VirtualSubmoduleItem", &attributes, |document| {
                    document.io_data(submodule, described);
                    document.module_info(name, about);
                    if submodule.has_data() {
                        document.isochronous_mode(described.settings);
                    }
                });
            }
        });
    }

    fn io_data(&mut self, submodule: &Submodule, Described { layout, .. }: Described<'_>) {
        if !submodule.has_data() {
            return self.empty("IOData", &[]);
        }
        self.element("IOData", &[], |document| {
            for (direction, element) in DIRECTIONS {
                if let Some(module) = layout.module(submodule.slot, submodule.subslot, direction) {
                    let consistency = [("Consistency", "All items consistency")];
                    document.element(element, &consistency, |it| it.data_items(module));
                }
            }
        });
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
        if module.len() > end {
            self.octet_string(module.len() - end, &format!("unused_{end}"));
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
