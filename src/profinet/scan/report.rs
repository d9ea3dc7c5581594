//! What a scan has found, and the configuration that follows from it.

use std::collections::BTreeSet;
use std::fmt::Write;
use std::net::Ipv4Addr;

use super::station::{Station, Submodule};
use super::{Scan, in_subnet};
use crate::net::ip::IpSettings;
use crate::profinet::control::controller::MAX_DEVICES;
use crate::profinet::station_name;
use crate::survey::scan::{Report, draft_head, hosts};

const USUAL_ADDRESS: Ipv4Addr = Ipv4Addr::new(192, 168, 0, 1);
const CYCLES: [&str; 4] = ["8ms", "32ms", "128ms", "512ms"];
/// With room for a number that keeps two apart.
const MAX_KEY_LEN: usize = 120;

/// How much of what was read a draft has. Each is tried if the gateway refuses the one before.
#[derive(Clone, Copy, PartialEq)]
enum Detail {
    Data,
    Modules,
    Nothing,
}

pub fn of(scan: &Scan, interface: &str) -> Report {
    let mut stations: Vec<&Station> = scan.stations.iter().collect();
    stations.sort_by_key(|station| (&station.name, station.mac.0));
    let mut report =
        Report { stations: stations.iter().map(|it| row(it)).collect(), ..Report::default() };
    let notes = &mut report.notes;
    for controller in stations.iter().filter(|station| station.is_controller()) {
        notes.push(format!(
            "{} is a controller; a device that it holds refuses the gateway",
            controller.mac
        ));
    }
    if let Some(own) = scan.options.address.filter(|own| !scan.is_free(own.address())) {
        notes.push(format!(
            "another station has the address {}; give a free one with --address",
            own.address()
        ));
    }
    let devices = usable(&stations, notes);
    let subnet = devices.iter().find_map(|device| device.ip);
    let subnet = scan.options.address.or(subnet).or(IpSettings::new(USUAL_ADDRESS, 24, None).ok());
    let mut free = subnet.into_iter().flat_map(hosts).filter(|it| scan.is_free(it.address()));
    // Only an address that was probed is known to be free.
    let probed =
        scan.borrowed.iter().copied().find(|own| subnet.is_some_and(|it| in_subnet(*own, it)));
    let own = scan.options.address.or(probed).or_else(|| free.next());
    let name = variants_of("cyclegate").find(|it| stations.iter().all(|other| other.name != *it));
    let name = format!("station_name = \"{}\"", name.unwrap_or_default());
    if let Some(own) = own.filter(|_| !devices.is_empty()) {
        let mut free = free.map(|it| it.address()).filter(|it| *it != own.address());
        let tables = tables(&devices, own, &mut free, notes);
        let head = draft_head("io", "profinet", "controller", interface);
        let head = format!("{head}{name}\naddress = \"{own}\"\n");
        for detail in [Detail::Data, Detail::Modules, Detail::Nothing] {
            let with_slots =
                |(table, device): &(String, &Station)| table.clone() + &slots(device, detail);
            let tables: String = tables.iter().map(with_slots).collect();
            report.drafts.extend(CYCLES.map(|it| format!("{head}cycle = \"{it}\"\n{tables}")));
        }
    } else if stations.iter().any(|station| station.is_controller()) {
        let head = draft_head("plc", "profinet", "device", interface);
        report.drafts.push(format!("{head}{name}    # as the controller expects it\n"));
    }
    report
}

/// The name itself, and then the same with a number.
fn variants_of(name: &str) -> impl Iterator<Item = String> {
    [name.to_owned()].into_iter().chain((2..).map(move |n| format!("{name}-{n}")))
}

fn row(station: &Station) -> [String; 5] {
    let [vendor, device] = station.ids;
    let ids = format!("vendor 0x{vendor:04X}, device 0x{device:04X}");
    let identity = [&station.kind, &station.order_id, &ids].into_iter().filter(|it| !it.is_empty());
    let mut identity: Vec<&str> = identity.map(String::as_str).collect();
    identity.dedup();
    [
        if station.name.is_empty() { "(no name)".into() } else { station.name.clone() },
        station.mac.to_string(),
        station.ip.map_or("-".into(), |ip| ip.to_string()),
        match (station.is_controller(), station.is_device()) {
            (true, true) => "controller and device",
            (true, false) => "controller",
            (false, true) => "device",
            (false, false) => "-",
        }
        .into(),
        identity.join(", "),
    ]
}

/// The devices that a controller could find by their names.
fn usable<'a>(stations: &[&'a Station], notes: &mut Vec<String>) -> Vec<&'a Station> {
    let mut devices: Vec<&Station> = Vec::new();
    for &station in stations.iter().filter(|station| station.is_device()) {
        let namesake = devices.last().filter(|other| other.name == station.name);
        let why = match (station_name::check(&station.name), namesake) {
            (Err(_), _) if station.name.is_empty() => {
                "it has no name; give it one with a DCP tool".into()
            }
            (Err(rule), _) => format!("{rule}; rename it with a DCP tool"),
            (_, Some(other)) => {
                format!("{} has the name {} too; rename one", other.mac, other.name)
            }
            _ if devices.len() == MAX_DEVICES => format!("a controller has {MAX_DEVICES} devices"),
            _ => {
                devices.push(station);
                continue;
            }
        };
        notes.push(format!("{} is left out: {why}", station.mac));
    }
    devices
}

/// Each device with the start of its table.
fn tables<'a>(
    devices: &[&'a Station],
    own: IpSettings,
    free: &mut dyn Iterator<Item = Ipv4Addr>,
    notes: &mut Vec<String>,
) -> Vec<(String, &'a Station)> {
    let (mut keys, mut addresses) = (BTreeSet::new(), BTreeSet::from([own.address()]));
    let mut tables = Vec::new();
    for &device in devices {
        let Station { name, ids: [vendor, product], instance, .. } = device;
        let is_near = |ip: &IpSettings| {
            IpSettings::new(ip.address(), own.prefix_len(), None).is_ok_and(|it| in_subnet(it, own))
        };
        let present = device.ip.filter(is_near).map(|ip| ip.address());
        let kept = present.filter(|address| addresses.insert(*address));
        if let Some(address) = present.filter(|_| kept.is_none()) {
            notes.push(format!("{name} is not the only station with the address {address}"));
        }
        let Some(address) = kept.or_else(|| free.next()) else {
            notes.push(format!("{name} is left out: the subnet is full; widen it with --address"));
            continue;
        };
        let plain = name[..name.len().min(MAX_KEY_LEN)].replace('.', "-");
        let key = variants_of(&plain).find(|it| keys.insert(it.clone())).unwrap_or_default();
        let mut table = format!("\n[networks.io.devices.{key}]\n");
        if key != *name {
            let _ = writeln!(table, "station_name = \"{name}\"");
        }
        let remark = if kept.is_some() { "" } else { "    # the gateway will give it this one" };
        let _ = writeln!(table, "address = \"{address}\"{remark}");
        let _ = writeln!(table, "vendor_id = 0x{vendor:04X}\ndevice_id = 0x{product:04X}");
        if *instance != 1 {
            let _ = writeln!(table, "instance = {instance}");
        }
        tables.push((table, device));
    }
    tables
}

fn slots(device: &Station, detail: Detail) -> String {
    if device.submodules.is_empty() || detail == Detail::Nothing {
        return "# Its modules are not known, and this one is a guess. Add its `description`.\n\
                slots.0.module = 0x1\n"
            .into();
    }
    let (mut text, mut last_slot) = (String::new(), None);
    let has_lengths = device.submodules.values().any(|it| it.lengths != [None; 2]);
    if !has_lengths || detail == Detail::Modules {
        text += "# Add its `description`, or the `inputs` and `outputs` of each submodule.\n";
    }
    for (&(slot, subslot), submodule) in &device.submodules {
        let Submodule { api, module_ident, ident, lengths } = *submodule;
        if last_slot.replace(slot) != Some(slot) {
            let _ = writeln!(text, "slots.{slot}.module = 0x{module_ident:X}");
        }
        let mut keys = format!("submodule = 0x{ident:X}");
        if api != 0 {
            let _ = write!(keys, ", api = 0x{api:X}");
        }
        for (key, len) in ["inputs", "outputs"].into_iter().zip(lengths) {
            let data_type = match len.filter(|_| detail == Detail::Data) {
                None | Some(0) => continue,
                Some(1) => "u8".into(),
                Some(len) => format!("bytes[{len}]"),
            };
            let _ = write!(keys, ", {key} = [{{ type = \"{data_type}\" }}]");
        }
        let subslot = if subslot < 0x8000 { subslot.to_string() } else { format!("0x{subslot:X}") };
        let _ = writeln!(text, "slots.{slot}.subslots.{subslot} = {{ {keys} }}");
    }
    text
}
