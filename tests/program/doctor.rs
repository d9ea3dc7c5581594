//! `doctor`'s judgement of made-up hosts, and of a real interface.

use std::fs;
use std::os::unix::fs::symlink;

use libtest_mimic::Trial;
use serde_json::Value;
use tempfile::TempDir;

use crate::needs::trial;
use crate::process::{EXAMPLE, command, cyclegate, finish, output_of};
use crate::rig::{self, Rig};

pub fn all() -> Vec<Trial> {
    vec![
        trial("doctor::each_fault_is_found_alone_and_has_a_fix", &[], faults),
        trial("doctor::a_host_that_tells_nothing_is_not_called_fit", &[], silent_host),
        rig::trial("doctor::its_fix_for_offloads_works", &[], offloads),
    ]
}

/// Cores 1 and 3 are one physical core.
const TUNED: &[(&str, &str)] = &[
    ("CPU/online", "0-3"),
    ("CPU/isolated", "1,3"),
    ("CPU/nohz_full", "1,3"),
    ("CPU/cpu3/topology/thread_siblings_list", "1,3"),
    ("CPU/cpu3/cpufreq/scaling_governor", "performance"),
    ("proc/sys/kernel/sched_rt_runtime_us", "-1"),
    ("proc/sys/kernel/sched_rt_period_us", "1000000"),
    (
        "proc/interrupts",
        "   CPU0 CPU1\n  9: 5 0 IO-APIC acpi\n 130: 7 0 PCI-MSI eth1\nLOC: 1 1 Timer",
    ),
    ("proc/irq/9/smp_affinity_list", "0,2"),
    ("proc/irq/130/smp_affinity_list", "0-3"),
    ("proc/irq/130/effective_affinity_list", "2"),
    ("proc/self/status", "CapEff:\t0000000000000000"),
    ("proc/self/limits", "Max locked memory         unlimited            unlimited    bytes"),
    ("sys/class/net/eth1/flags", "0x1003"),
    ("sys/class/net/eth2/flags", "0x1003"),
];

fn host(changes: &[(&str, &str)], driver: &str) -> TempDir {
    let root = tempfile::tempdir().unwrap();
    for (path, text) in TUNED.iter().chain(changes) {
        let path = root.path().join(path.replace("CPU", "sys/devices/system/cpu"));
        fs::create_dir_all(path.parent().unwrap()).unwrap();
        fs::write(path, format!("{text}\n")).unwrap();
    }
    for (interface, driver) in [("eth1", driver), ("eth2", "igc")] {
        let device = root.path().join(format!("sys/class/net/{interface}/device"));
        fs::create_dir(&device).unwrap();
        symlink(format!("../drivers/{driver}"), device.join("driver")).unwrap();
    }
    root
}

fn examine(root: &TempDir, config: &[&str]) -> Vec<Value> {
    let run = finish(cyclegate(&["doctor", "--json", "--root"]).arg(root.path()).args(config));
    let report: Value = serde_json::from_str(&run.stdout).expect(&run.stderr);
    let findings = report["findings"].as_array().unwrap().clone();
    let has_error = findings.iter().any(|finding| finding["verdict"] == "error");
    assert_eq!((run.code, &report["ok"]), (Some(has_error.into()), &(!has_error).into()));
    findings
}

/// Offloads are left out, as ethtool knows nothing of made-up cards.
fn complaints(root: &TempDir, config: &[&str]) -> Vec<String> {
    let is_complaint = |it: &Value| it["verdict"] != "ok" && it["check"] != "offloads";
    let words = |it: Value| {
        ["verdict", "check", "text", "fix"]
            .map(|key| it[key].as_str().unwrap().to_owned())
            .join(" ")
    };
    examine(root, config).into_iter().filter(is_complaint).map(words).collect()
}

fn faults() {
    #[track_caller]
    fn expect(root: TempDir, config: &[&str], start: &str, part: &str) {
        let found = complaints(&root, config);
        assert!(
            matches!(&found[..], [one] if one.starts_with(start) && one.contains(part)),
            "{found:#?}"
        );
    }
    assert_eq!(complaints(&host(&[], "igc"), &[EXAMPLE]), [""; 0]);
    let small_limit = ("proc/self/limits", "Max locked memory    65536    65536    bytes");
    for (change, start, part) in [
        (
            ("CPU/isolated", ""),
            "warning core_isolation",
            "domain,1,3 nohz_full=1,3 irqaffinity=0,2",
        ),
        (("CPU/isolated", "3"), "warning core_isolation", "with core 1"),
        (("CPU/nohz_full", "(null)"), "warning core_isolation", "timer tick"),
        (("CPU/online", "1,3"), "warning core_isolation", "one physical core"),
        ((TUNED[4].0, "powersave"), "warning frequency_governor", "cpu3/cpufreq/scaling_governor"),
        ((TUNED[5].0, "950000"), "warning real_time_throttling", "50 ms in every 1000 ms"),
        (
            ("proc/irq/130/effective_affinity_list", "3"),
            "warning interrupts",
            "in 130; do echo 0,2",
        ),
        (("proc/irq/9/smp_affinity_list", "2-3"), "warning interrupts", "in 9; do"),
        (small_limit, "warning locked_memory", "may lock 64 KiB"),
        (("sys/class/net/eth2/flags", "0x1002"), "error link", "ip link set dev eth2 up"),
        (("sys/class/net/eth1/carrier", "0"), "warning link", "cable"),
    ] {
        expect(host(&[change], "igc"), &[EXAMPLE], start, part);
    }
    expect(host(&[], "r8169"), &[], "warning driver", "eth1 has r8169");
    let with_capability = host(&[small_limit, ("proc/self/status", "CapEff:\t4000")], "igc");
    assert_eq!(complaints(&with_capability, &[EXAMPLE]), [""; 0]);

    let file = tempfile::NamedTempFile::new().unwrap();
    let (example, config) = (fs::read_to_string(EXAMPLE).unwrap(), [file.path().to_str().unwrap()]);
    fs::write(&file, example.clone() + "[gateway]\ncores = [7]").unwrap();
    expect(host(&[], "igc"), &config, "error core_isolation", "no core 7");
    fs::write(&file, example.replace("eth2", "eth9")).unwrap();
    expect(host(&[], "igc"), &config, "error link", "one of: eth1, eth2");
}

fn silent_host() {
    let root = tempfile::tempdir().unwrap();
    let findings = examine(&root, &[]);
    assert!(!findings.is_empty() && findings.iter().all(|it| it["verdict"] == "unknown"));
    let text = output_of(cyclegate(&["doctor", "--root"]).arg(root.path()));
    assert_eq!(text.matches("fix: ").count(), findings.len(), "{text}");
}

fn offloads(_: &Rig) {
    let root = host(&[], "veth");
    let of_eth1 = || {
        let mut findings = examine(&root, &[EXAMPLE]).into_iter();
        findings.find(|it| it["check"] == "offloads" && it["interface"] == "eth1").unwrap()
    };
    output_of(&mut command("ethtool", &["-K", "eth1", "rxvlan", "on", "gro", "on"]));
    let fix = of_eth1()["fix"].as_str().unwrap().replace("sudo ", "");
    assert_eq!(fix, "ethtool -K eth1 rxvlan off; ethtool -K eth1 gro off");
    assert_eq!(of_eth1()["verdict"], "warning", "looking has changed the card");
    output_of(&mut command("sh", &["-ec", &fix]));
    assert_eq!(of_eth1()["verdict"], "ok");
}
