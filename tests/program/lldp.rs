//! The gateway beside lldpd.

use std::fs;

use libtest_mimic::Trial;

use crate::needs::Need;
use crate::process::{Process, command, eventually, finish};
use crate::rig::{self, Rig};

/// lldpd insists on a user and a folder of its own, which only its mount namespace gets.
const START: &str = r#"mount -t tmpfs none /run && mount --bind "$0/passwd" /etc/passwd &&
    mount --bind "$0/group" /etc/group &&
    lldpd -d -I plc -u "$0/lldpd.socket" -L "$(command -v lldpcli)" -O /dev/null; exit"#;

pub fn all() -> Vec<Trial> {
    let needs = ["lldpd", "lldpcli", "unshare"].map(Need::Program);
    vec![rig::trial("lldp::lldpd_and_the_gateway_see_each_other", &needs, see_each_other)]
}

fn see_each_other(rig: &Rig) {
    fs::write(rig.path("passwd"), "root:x:0:0::/:/bin/sh\n_lldpd:x:65534:65534::/:/bin/false\n")
        .unwrap();
    fs::write(rig.path("group"), "root:x:0:\n_lldpd:x:65534:\n").unwrap();
    let mut gateway = rig.start_gateway("xdp", &["--idle", "sleep"]);
    // The shell stays as the PID namespace's first process, so that all of lldpd ends with it.
    let isolated = ["--mount", "--pid", "--kill-child", "sh", "-c", START, &rig.path("")];
    let _lldpd = Process::start(&mut command("unshare", &isolated));

    let show = ["-u", &rig.path("lldpd.socket"), "-f", "keyvalue", "show", "neighbors", "details"];
    let facts = [
        "chassis.local=cyclegate",
        "port.local=port-001",
        "port.ttl=20",
        "1000BaseTFD",
        "00,0E,CF",
    ];
    eventually("lldpd knows the gateway", || {
        let neighbours = finish(&mut command("lldpcli", &show)).stdout;
        facts.iter().all(|fact| neighbours.contains(fact))
    });
    gateway.expect("port 1 is connected to");
}
