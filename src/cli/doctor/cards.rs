//! Whether the network cards suit the ports, and may have their buffers.

use super::finding::{Check, Finding};
use super::host::{Host, ask_ethtool, field};

const NET: &str = "sys/class/net";

/// Only attaching a program would tell for certain, and that resets many cards' links.
const ZERO_COPY_DRIVERS: &[&str] =
    &["i40e", "ice", "igc", "intel-eth-pci", "ixgbe", "mlx5_core", "stmmaceth"];
const NATIVE_XDP_DRIVERS: &[&str] =
    &["bnxt_en", "ena", "igb", "ixgbevf", "mlx4_core", "mvneta", "mvpp2", "veth", "virtio_net"];

/// As ethtool shows them and as it sets them, and the harm that each does.
const OFFLOADS: [(&str, &str, &str); 3] = [
    ("rx-vlan-offload:", "rxvlan", "strips VLAN tags, which AF_XDP then loses"),
    ("generic-receive-offload:", "gro", "holds frames back to merge them"),
    ("large-receive-offload:", "lro", "merges frames in the card, which rules out XDP"),
];

pub fn physical(host: &Host) -> Vec<String> {
    let is_wired_card = |name: &String| {
        let entries = host.list(&format!("{NET}/{name}"));
        let has = |entry: &str| entries.iter().any(|found| found == entry);
        has("device") && !has("wireless")
    };
    host.list(NET).into_iter().filter(is_wired_card).collect()
}

pub fn exists(host: &Host, name: &str) -> bool {
    host.list(NET).iter().any(|found| found == name)
}

pub fn link(host: &Host, name: &str) -> Finding {
    let check = Check::of_card("link", name);
    let read = |file| host.read(&format!("{NET}/{name}/{file}")).unwrap_or_default();
    if !exists(host, name) {
        let fix = format!("set `interface` to one of: {}", host.list(NET).join(", "));
        check.error(format!("there is no interface {name}"), fix)
    } else if bit(&read("flags"), 0) == Some(false) {
        check.error(format!("{name} is down"), format!("sudo ip link set dev {name} up"))
    } else if read("carrier") == "0" {
        check.warning(format!("{name} has no link"), "check the cable and the far end's power")
    } else {
        check.ok(format!("{name} is up"))
    }
}

fn bit(hexadecimal: &str, number: u32) -> Option<bool> {
    Some(u64::from_str_radix(hexadecimal.trim_start_matches("0x"), 16).ok()? >> number & 1 == 1)
}

pub fn examine(host: &Host, name: &str) -> [Finding; 2] {
    [driver(host, name), offloads(name)]
}

fn driver(host: &Host, name: &str) -> Finding {
    let check = Check::of_card("driver", name);
    let told = || Some(field(&ask_ethtool("--driver", name)?, "driver:")?.to_owned());
    let Some(driver) = host.target(&format!("{NET}/{name}/device/driver")).or_else(told) else {
        return check.unknown(format!("{name} names no driver"), "use a physical card");
    };
    if ZERO_COPY_DRIVERS.contains(&&*driver) {
        check.ok(format!("{name} has {driver}, which supports AF_XDP with zero copy"))
    } else if NATIVE_XDP_DRIVERS.contains(&&*driver) {
        check.ok(format!("{name} has {driver}, which supports AF_XDP, at least in copy mode"))
    } else {
        check.warning(
            format!("{name} has {driver}, which is not known to have XDP; generic mode is slower"),
            "if the log says `xdp-generic` and cycles are missed, use a card such as Intel's I226",
        )
    }
}

fn offloads(name: &str) -> Finding {
    let check = Check::of_card("offloads", name);
    let Some(features) = ask_ethtool("--show-features", name) else {
        let text = format!("ethtool tells nothing of {name}");
        return check.unknown(text, "sudo apt install ethtool");
    };
    let mut faults = Vec::new();
    for (label, key, harm) in OFFLOADS {
        // One that is "on [fixed]" has no fix.
        if field(&features, label) == Some("on") {
            faults.push((harm, format!("-K {name} {key} off")));
        }
    }
    let coalescing = ask_ethtool("--show-coalesce", name).unwrap_or_default();
    if field(&coalescing, "rx-usecs:").and_then(|micros| micros.parse::<u32>().ok()) > Some(0) {
        faults.push(("delays its interrupts", format!("-C {name} rx-usecs 0")));
    }
    let saving = ask_ethtool("--show-eee", name).unwrap_or_default();
    if field(&saving, "EEE status:").is_some_and(|status| status.starts_with("enabled")) {
        faults.push(("lets the link sleep between frames", format!("--set-eee {name} eee off")));
    }
    if faults.is_empty() {
        return check.ok(format!("{name} has no offload to turn off"));
    }
    let (harms, fixes): (Vec<_>, Vec<_>) =
        faults.into_iter().map(|(harm, flags)| (harm, format!("sudo ethtool {flags}"))).unzip();
    check.warning(format!("{name} {}", harms.join("; ")), fixes.join("; "))
}

/// Of this process, which stands for a gateway that is started the same way.
pub fn locked_memory(host: &Host, needed: usize) -> Finding {
    const CAP_IPC_LOCK: u32 = 14;
    let check = Check::of_host("locked_memory");
    let read = |file| host.read(&format!("proc/self/{file}")).unwrap_or_default();
    if field(&read("status"), "CapEff:").and_then(|set| bit(set, CAP_IPC_LOCK)) == Some(true) {
        return check.ok("CAP_IPC_LOCK lifts the limit");
    }
    let limits = read("limits");
    let Some(limit) = field(&limits, "Max locked memory").and_then(|it| it.split(' ').next())
    else {
        return check.unreadable("proc/self/limits");
    };
    let needed = needed.div_ceil(1024);
    match limit.parse::<usize>().map(|octets| octets / 1024) {
        Ok(limit) if limit < needed => check.warning(
            format!("AF_XDP locks {needed} KiB, and this user may lock {limit} KiB"),
            format!(
                "run the gateway as the service, which has CAP_IPC_LOCK, or after `ulimit -l {needed}`"
            ),
        ),
        _ => check.ok(format!("the limit holds the {needed} KiB that AF_XDP locks")),
    }
}
