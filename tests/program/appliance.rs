//! The Debian package and its systemd unit.

use std::collections::BTreeSet;
use std::fs;
use std::os::unix::fs::{PermissionsExt, chown};

use libtest_mimic::Trial;
use rustix::process::Signal;

use crate::needs::{Need, trial};
use crate::process::{EXAMPLE, Process, command, eventually, finish, output_of};
use crate::rig::{self, Rig};

const UNIT: &str = include_str!("../../deploy/systemd/cyclegate.service");
const PROGRAM: &str = env!("CARGO_BIN_EXE_cyclegate");

pub fn all() -> Vec<Trial> {
    let programs = |names: &[&'static str]| -> Vec<Need> {
        names.iter().copied().map(Need::Program).chain([Need::Root]).collect()
    };
    vec![
        trial(
            "appliance::the_package_runs_the_demo_starts_nothing_and_keeps_the_users_files",
            &programs(&["dpkg-shlibdeps", "jq", "systemd-sysusers"]),
            package,
        ),
        trial("appliance::systemd_accepts_the_unit", &[Need::Program("systemd-analyze")], unit),
        rig::trial(
            "appliance::af_xdp_needs_no_more_than_the_unit_allows",
            &programs(&["setpriv", "prlimit", "strace", "systemd-analyze"]),
            confinement,
        ),
    ]
}

fn package() {
    let scratch = tempfile::tempdir().unwrap();
    let (root, folder) = (scratch.path().join("root"), scratch.path().to_str().unwrap());
    let script = concat!(env!("CARGO_MANIFEST_DIR"), "/deploy/debian/build.sh");
    let package = output_of(&mut command(script, &[PROGRAM, folder]));
    let package = package.trim();
    let fields = output_of(&mut command("dpkg-deb", &["--field", package]));
    assert!(fields.contains(concat!("Version: ", env!("CARGO_PKG_VERSION"))), "{fields}");
    assert!(fields.contains("Depends: libc6 (>="), "{fields}");

    fs::create_dir_all(root.join("var/lib/dpkg")).unwrap();
    let dpkg = |action: &[&str]| {
        let flags = ["--force-script-chrootless", "--force-depends", "--log=/dev/null", "--root"];
        // Images of Debian are often set to leave manuals out.
        output_of(command("dpkg", &flags).arg(&root).arg("--path-include=*").args(action))
    };
    assert!(dpkg(&["--install", package]).contains("systemctl enable --now cyclegate"));
    let read = |path: &str| fs::read_to_string(root.join(path)).expect(path);
    assert!(read("etc/passwd").starts_with("cyclegate:"));
    assert_eq!(read("usr/lib/systemd/system/cyclegate.service"), UNIT);
    assert!(!root.join("etc/systemd").exists(), "the service is enabled");
    assert!(read("usr/share/bash-completion/completions/cyclegate").contains("--state-dir"));
    assert!(read("usr/share/doc/cyclegate/docs/deployment.md").contains("doctor"));
    let manual = root.join("usr/share/man/man1/cyclegate-run.1.gz");
    assert!(output_of(command("zcat", &[]).arg(manual)).contains("poll loop"));

    let installed = |arguments: &[&str]| {
        let program = root.join("usr/bin/cyclegate");
        output_of(command(program.to_str().unwrap(), arguments).current_dir(&root))
    };
    installed(&["check", "usr/share/doc/cyclegate/examples/profinet-to-powerlink.toml"]);
    assert!(installed(&["demo", "--seconds", "0.2", "--json"]).contains("\"ok\": true"));

    let own = ["etc/cyclegate/cyclegate.toml", "var/lib/cyclegate/stored"];
    fs::create_dir(root.join("var/lib/cyclegate")).unwrap();
    own.iter().for_each(|path| fs::write(root.join(path), "mine").unwrap());
    for action in [["--install", package], ["--purge", "cyclegate"]] {
        dpkg(&action);
        assert_eq!(own.map(read), ["mine"; 2]);
    }
    assert!(!root.join("usr/bin/cyclegate").exists());
}

fn unit() {
    let scratch = tempfile::tempdir().unwrap();
    let path = scratch.path().join("cyclegate.service");
    fs::write(&path, UNIT.replace("/usr/bin/cyclegate", PROGRAM)).unwrap();
    let verdict = finish(command("systemd-analyze", &["verify", "--man=no"]).arg(&path));
    // A setting that it does not know is only a warning.
    let is_clean = verdict.code == Some(0) && !verdict.stderr.contains("cyclegate");
    assert!(is_clean, "{}", verdict.stderr);
    let exposure = ["security", "--offline=yes", "--threshold=30"];
    output_of(command("systemd-analyze", &exposure).arg(&path));
}

fn setting(key: &str) -> Vec<&'static str> {
    let value = UNIT.lines().find_map(|line| line.strip_prefix(key)?.strip_prefix('='));
    value.expect(key).split(' ').collect()
}

fn calls_in(name: &str) -> BTreeSet<String> {
    if !name.starts_with('@') {
        return [name.to_owned()].into();
    }
    let list = output_of(&mut command("systemd-analyze", &["syscall-filter", name]));
    list.lines().skip(1).map(str::trim).flat_map(calls_in).collect()
}

/// A test cannot count on a running systemd, so its filters are compared with what strace sees.
fn confinement(rig: &Rig) {
    const NOBODY: u32 = 65534;
    let [program, config, state, trace] =
        ["cyclegate", "gateway.toml", "state", "trace"].map(|name| rig.path(name));
    // The checkout may be closed to other users.
    fs::set_permissions(rig.path(""), fs::Permissions::from_mode(0o755)).unwrap();
    fs::copy(PROGRAM, &program).unwrap();
    let with_stamps = "ptcp = { role = \"slave\" }\nstation_name =";
    fs::write(&config, fs::read_to_string(EXAMPLE).unwrap().replace("station_name =", with_stamps))
        .unwrap();
    fs::set_permissions(&config, fs::Permissions::from_mode(0o644)).unwrap();
    fs::create_dir(&state).unwrap();
    chown(&state, Some(NOBODY), Some(NOBODY)).unwrap();

    let held = |key| format!("-all,{}", setting(key).join(",").to_lowercase().replace("cap_", "+"));
    let (bounding, ambient) = (held("CapabilityBoundingSet"), held("AmbientCapabilities"));
    let user = NOBODY.to_string();
    let confined = |arguments: &[&str]| {
        let mut run = command("prlimit", &["--memlock=1048576"]);
        // With -D the gateway stays our child, and so ends with the test.
        run.args(["strace", "-DfAqq", "-o", &trace]);
        run.args(["setpriv", "--reuid", &user, "--regid", &user, "--clear-groups", "--nnp"]);
        run.args(["--bounding-set", &bounding, "--inh-caps", &ambient, "--ambient-caps", &ambient]);
        run.arg(&program).args(arguments).env("STATE_DIRECTORY", &state);
        run
    };
    let mut gateway =
        Process::start(&mut confined(&["run", &config, "--driver", "xdp", "--idle", "sleep"]));
    gateway.expect("eth2 is open in xdp");
    gateway.expect("the poll loop");
    let _node = rig.start_simulated("io");
    eventually("the node answers", || rig.network("io")["frames_received"].as_u64() > Some(0));
    assert_eq!(rig.network("plc")["ports"][0]["time_stamps"], "kernel");
    output_of(&mut confined(&setting("ExecReload")[1..]));
    gateway.signal(Signal::TERM);
    assert!(gateway.wait().success());

    let allowed: BTreeSet<_> = setting("SystemCallFilter").into_iter().flat_map(calls_in).collect();
    let (families, mut seen) = (setting("RestrictAddressFamilies"), BTreeSet::new());
    let trace = fs::read_to_string(trace).unwrap();
    for line in trace.lines() {
        let call = line.trim_start_matches(|it: char| it.is_ascii_digit()).trim_start();
        let Some((name, arguments)) = call.split_once('(') else { continue };
        if !name.chars().all(|it| it.is_ascii_alphanumeric() || it == '_') {
            continue;
        }
        assert!(allowed.contains(name), "{line}");
        let family = arguments.split(',').next().unwrap();
        assert!(name != "socket" || families.contains(&family), "{line}");
        assert!(!arguments.contains("PROT_WRITE|PROT_EXEC"), "{line}");
        seen.insert(if name == "socket" { family } else { name });
    }
    assert!(["bpf", "AF_XDP", "AF_PACKET"].iter().all(|it| seen.contains(it)), "{seen:?}");
}
