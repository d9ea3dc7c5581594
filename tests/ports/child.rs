//! This test program again, as a process that opens ports and can be killed or lack privileges.

use std::io::{BufRead, BufReader, Read};
use std::os::unix::fs::PermissionsExt;
use std::path::PathBuf;
use std::process::{self, Command, Stdio};
use std::{env, fs};

use cyclegate::unstable::port::{Driver, PortOpener};
use tempfile::TempDir;

use crate::bench::{UNLIMITED, pool_for};

pub const XDP_CAPABILITIES: &str = "+net_raw,+net_admin,+bpf";
const ARGUMENT: &str = "--hold-ports";

/// Logs, prints the modes or the error, and holds the ports until standard input closes.
pub fn run_if_asked() {
    let arguments: Vec<_> = env::args().collect();
    let arguments: Vec<_> = arguments.iter().map(String::as_str).collect();
    let (driver, interfaces) = match &arguments[..] {
        [_, ARGUMENT, "Auto", interfaces @ ..] => (Driver::Auto, interfaces),
        [_, ARGUMENT, "Xdp", interfaces @ ..] => (Driver::Xdp, interfaces),
        [_, ARGUMENT, "Packet", interfaces @ ..] => (Driver::Packet, interfaces),
        _ => return,
    };
    tracing_subscriber::fmt().init();
    let mut opener = PortOpener::new(pool_for(interfaces), driver);
    let opened: Result<Vec<_>, _> =
        interfaces.iter().map(|name| opener.open(name, UNLIMITED)).collect();
    let outcome = match &opened {
        Ok(ports) => ports.iter().map(|open| open.mode).collect::<Vec<_>>().join(" "),
        Err(error) => error.to_string(),
    };
    println!("outcome: {outcome}");
    let _ = std::io::stdin().read(&mut [0]);
    process::exit(0);
}

pub struct Child {
    process: process::Child,
    pub log: String,
    pub outcome: String,
    pub executable: PathBuf,
    _folder: TempDir,
}

impl Child {
    pub fn start(launcher: &str, driver: Driver) -> Self {
        Self::holding(&["a"], launcher, driver)
    }

    /// `launcher` is the command line that the program is appended to.
    pub fn holding(interfaces: &[&str], launcher: &str, driver: Driver) -> Self {
        // Another user may be unable to reach the build folder.
        let folder = tempfile::tempdir().unwrap();
        fs::set_permissions(&folder, fs::Permissions::from_mode(0o755)).unwrap();
        let executable = folder.path().join("gateway");
        // Copied by another process: a file that this one had open for writing could be inherited
        // by a concurrent test's child, and would then be too busy to run.
        let copy = Command::new("cp").arg(env::current_exe().unwrap()).arg(&executable).status();
        assert!(copy.unwrap().success());

        let mut words = launcher.split(' ');
        let mut process = Command::new(words.next().unwrap())
            .args(words)
            .arg(&executable)
            .args([ARGUMENT, &format!("{driver:?}")])
            .args(interfaces)
            .stdin(Stdio::piped())
            .stdout(Stdio::piped())
            .spawn()
            .unwrap();
        let mut log = String::new();
        let outcome = BufReader::new(process.stdout.take().unwrap())
            .lines()
            .map(Result::unwrap)
            .inspect(|line| log.push_str(line))
            .find_map(|line| line.strip_prefix("outcome: ").map(str::to_owned))
            .unwrap_or_default();
        Self { process, log, outcome, executable, _folder: folder }
    }
}

/// Ends it with SIGKILL.
impl Drop for Child {
    fn drop(&mut self) {
        let _ = self.process.kill();
        let _ = self.process.wait();
    }
}
