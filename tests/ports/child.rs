//! This test program again, as a process that opens one port and can be killed or lack privileges.

use std::io::{BufRead, BufReader, Read};
use std::os::unix::fs::PermissionsExt;
use std::path::PathBuf;
use std::process::{self, Command, Stdio};
use std::{env, fs};

use cyclegate::unstable::port::{Driver, PortOpener};
use tempfile::TempDir;

use crate::bench::{UNLIMITED, pool_for};

const ARGUMENT: &str = "--hold-port";

/// Logs, prints the outcome, and holds the port on `a` until standard input closes.
pub fn run_if_asked() {
    let arguments: Vec<_> = env::args().collect();
    let driver = match &arguments[1..] {
        [flag, driver] if flag == ARGUMENT && driver == "Auto" => Driver::Auto,
        [flag, driver] if flag == ARGUMENT && driver == "Xdp" => Driver::Xdp,
        [flag, driver] if flag == ARGUMENT && driver == "Packet" => Driver::Packet,
        _ => return,
    };
    tracing_subscriber::fmt().init();
    let opened = PortOpener::new(pool_for(&["a"]), driver).open("a", UNLIMITED);
    match &opened {
        Ok(open) => println!("outcome: {}", open.mode),
        Err(error) => println!("outcome: {error}"),
    }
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
    /// `launcher` is the command line that the program is appended to.
    pub fn start(launcher: &str, driver: Driver) -> Self {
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
