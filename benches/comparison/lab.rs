//! The processes of one run: the tester on one core, and the subject on the other.

use std::io::{Read, Write};
use std::net::TcpStream;
use std::path::PathBuf;
use std::process::Command;
use std::time::{Duration, Instant};

use cyclegate::unstable::port::lab::add_veth_pair;
use serde_json::Value;
use tempfile::TempDir;

use crate::needs::folder;
use crate::process::{Process, command, finish};

const CYCLEGATE: &str = env!("CARGO_BIN_EXE_cyclegate");
/// The two ends of the link that most rows use.
pub const SUBJECT_END: &str = "subject";
pub const TESTER_END: &str = "tester";
/// openPOWERLINK pins itself to core 1.
pub const SUBJECT_CORE: &str = "1";
pub const TESTER_CORE: &str = "0";
pub const PATIENCE: Duration = Duration::from_secs(60);
const HIGHEST_PRIORITY: i32 = -20;

pub fn peer(name: &str) -> Option<PathBuf> {
    folder("CYCLEGATE_PEERS").map(|folder| folder.join(name)).filter(|path| path.is_file())
}

pub struct Lab {
    /// Otherwise nothing is pinned, nothing spins that need not, and the load is low.
    pub is_measuring: bool,
    scratch: TempDir,
}

impl Lab {
    /// Call it on the thread that has the namespace. What it starts inherits the tester's core,
    /// and its priority.
    pub fn new(is_measuring: bool) -> Self {
        if is_measuring {
            let id = TESTER_CORE.parse().unwrap();
            assert!(core_affinity::set_for_current(core_affinity::CoreId { id }));
            // Otherwise any stray process would get turns of milliseconds on a core that spins.
            rustix::process::setpriority_process(None, HIGHEST_PRIORITY).unwrap();
        }
        Self { is_measuring, scratch: tempfile::tempdir().unwrap() }
    }

    pub fn either<T>(&self, measuring: T, checking: T) -> T {
        if self.is_measuring { measuring } else { checking }
    }

    /// Of one round's measurement.
    pub fn duration(&self) -> Duration {
        Duration::from_millis(self.either(2000, 300))
    }

    pub fn cycle(&self) -> Duration {
        Duration::from_millis(self.either(1, 16))
    }

    /// The silence that ends a connection, for both sides.
    pub fn watchdog(&self) -> Duration {
        Duration::from_millis(self.either(60, 1500))
    }

    pub fn add_link(&self) {
        add_veth_pair(SUBJECT_END, TESTER_END).unwrap();
    }

    pub fn path(&self, name: &str) -> String {
        self.scratch.path().join(name).to_str().unwrap().to_owned()
    }

    pub fn write(&self, name: &str, contents: impl AsRef<[u8]>) -> String {
        std::fs::write(self.path(name), contents).unwrap();
        self.path(name)
    }

    /// It does not outlive the benchmark, however that ends.
    pub fn command(&self, program: &str, arguments: &[&str]) -> Command {
        let mut command = command("setpriv", &["--pdeathsig", "KILL", program]);
        command.args(arguments).current_dir(self.scratch.path());
        command
    }

    pub fn cyclegate(&self, arguments: &[&str]) -> Command {
        self.command(CYCLEGATE, arguments)
    }

    /// Runs `cyclegate pktgen`, and gives its one trial.
    pub fn pktgen(&self, flags: &str) -> Result<Value, String> {
        let ended = finish(self.cyclegate(&["pktgen", "--json"]).args(flags.split_whitespace()));
        let report: Result<Value, _> = serde_json::from_str(&ended.stdout);
        report.map(|mut report| report["trials"][0].take()).map_err(|_| last_line(&ended.stderr))
    }

    /// The gateway as it is shipped: its poll loop spins on the subject's core.
    pub fn start_subject(&self, config: &str, driver: &str) -> Result<Gateway, String> {
        let flags = self.either(["--cores", SUBJECT_CORE], ["--idle", "sleep"]);
        self.start_gateway(("subject", "127.0.0.1:9464"), config, driver, &flags)
    }

    /// A gateway as the subject's partner. It leaves the frames for the tap to see.
    pub fn start_tester(&self, config: &str, spins: bool) -> Result<Gateway, String> {
        let idle = if spins && self.is_measuring { "spin" } else { "sleep" };
        self.start_gateway(("tester", "127.0.0.1:9465"), config, "packet", &["--idle", idle])
    }

    fn start_gateway(
        &self,
        (name, address): (&str, &'static str),
        config: &str,
        driver: &str,
        flags: &[&str],
    ) -> Result<Gateway, String> {
        let file = self.write(&format!("{name}.toml"), config);
        let checked = finish(&mut self.cyclegate(&["check", &file, "--json"]));
        if checked.code != Some(0) {
            let report: Value = serde_json::from_str(&checked.stdout).unwrap();
            let cause = report["problems"][0]["cause"].as_str().unwrap_or_default();
            return Err(format!("the {name} refuses its configuration: {cause}"));
        }
        let state = self.path(name);
        let run = ["run", &file, "--driver", driver, "--listen", address, "--state-dir", &state];
        let process = Process::start(self.cyclegate(&run).args(flags));
        let gateway = Gateway { process, address };
        if !gateway.answers("/healthz", PATIENCE) {
            return Err(format!("the {name} did not start"));
        }
        Ok(gateway)
    }

    /// Starts a subject and its tester, and waits until they exchange process data. Both peers
    /// fail to boot now and then, and refuse a cycle by never connecting: they get several short tries.
    pub fn connect(&self, start: impl Fn() -> Result<Session, String>) -> Result<Session, String> {
        let (tries, patience) = self.either((2, 3), (6, 10));
        for _ in 0..tries {
            let session = start()?;
            let is_ready = |it: &Gateway| it.answers("/readyz", Duration::from_secs(patience));
            if is_ready(&session.tester) && session.subject.iter().all(is_ready) {
                return Ok(session);
            }
        }
        Err("no connection came up".into())
    }

    /// A peer that sleeps between its frames, with real-time priority on the subject's core. A loop
    /// of the lowest priority keeps that core from halting, as the gateway's own loop does.
    /// The peer is the first of the processes.
    pub fn start_sleeping_peer(&self, program: &str, arguments: &[&str]) -> Vec<Process> {
        let on_its_core = |policy: [&str; 2], words: &[&str]| {
            let prefix = ["-c", SUBJECT_CORE, "chrt", policy[0], policy[1]];
            Process::start(self.command("taskset", &prefix).args(words))
        };
        // openPOWERLINK's semaphores have fixed names.
        let private = r#"mount -t tmpfs none /dev/shm && exec "$0" "$@""#;
        let program = peer(program).unwrap();
        let unshare = ["unshare", "--mount", "sh", "-c", private, program.to_str().unwrap()];
        let words = [&unshare, arguments].concat();
        if !self.is_measuring {
            return vec![Process::start(&mut self.command(words[0], &words[1..]))];
        }
        let spin = ["sh", "-c", "while :; do :; done"];
        vec![on_its_core(["--fifo", "30"], &words), on_its_core(["--idle", "0"], &spin)]
    }
}

fn last_line(text: &str) -> String {
    text.lines().last().unwrap_or_default().to_owned()
}

pub struct Gateway {
    pub process: Process,
    pub address: &'static str,
}

impl Gateway {
    /// Whether it gives status 200 in time.
    pub fn answers(&self, path: &str, patience: Duration) -> bool {
        let start = Instant::now();
        while get(self.address, path).is_none() {
            if start.elapsed() > patience {
                return false;
            }
            std::thread::sleep(Duration::from_millis(20));
        }
        true
    }

    pub fn networks(&self) -> Vec<Value> {
        let status = get(self.address, "/api/status").expect("the gateway answers");
        let mut status: Value = serde_json::from_str(&status).unwrap();
        serde_json::from_value(status["networks"].take()).unwrap()
    }

    /// The connections that it has lost, or does not have now.
    pub fn losses(&self) -> u64 {
        let of_peer = |peer: &Value| {
            peer["losses"].as_u64().unwrap().max(u64::from(peer["connected"] != true))
        };
        let networks = self.networks();
        networks.iter().flat_map(|network| network["peers"].as_array().unwrap()).map(of_peer).sum()
    }
}

/// The body of an answer with status 200.
pub fn get(address: &str, path: &str) -> Option<String> {
    let (mut stream, mut answer) = (TcpStream::connect(address).ok()?, String::new());
    stream.set_read_timeout(Some(Duration::from_secs(10))).ok()?;
    stream.write_all(format!("GET {path} HTTP/1.0\r\n\r\n").as_bytes()).ok()?;
    stream.read_to_string(&mut answer).ok()?;
    let (head, body) = answer.split_once("\r\n\r\n")?;
    (head.split(' ').nth(1) == Some("200")).then(|| body.to_owned())
}

/// A subject and a tester that exchange process data.
pub struct Session {
    pub tester: Gateway,
    /// Unless it is a peer.
    pub subject: Option<Gateway>,
    pub _peer: Vec<Process>,
}

impl Session {
    pub fn losses(&self) -> u64 {
        self.subject.iter().fold(self.tester.losses(), |most, it| most.max(it.losses()))
    }
}
