//! The example's gateway on two veth pairs, whose far ends `plc` and `io` are free for peers.

use cyclegate::unstable::port::lab;
use libtest_mimic::Trial;
use serde_json::Value;
use tempfile::TempDir;

use crate::http::get;
use crate::needs::{self, Need};
use crate::process::{EXAMPLE, Process, command, cyclegate, eventually, output_of};

/// The default, and free because the namespace is new.
pub const HTTP: &str = "127.0.0.1:9464";
pub const DEVICE_ADDRESS: &str = "192.168.0.2";

pub struct Rig {
    scratch: TempDir,
}

pub fn trial(name: &str, needs: &[Need], test: impl FnOnce(&Rig) + Send + 'static) -> Trial {
    let needs = [&[Need::Root, Need::Program("ip"), Need::Program("ethtool")], needs].concat();
    needs::trial(name, &needs, || lab::in_private_namespace(|| test(&Rig::build())).unwrap())
}

impl Rig {
    fn build() -> Self {
        lab::add_veth_pair("eth1", "plc").unwrap();
        lab::add_veth_pair("eth2", "io").unwrap();
        // A veth leaves UDP checksums to a card that it does not have.
        output_of(&mut command("ethtool", &["-K", "plc", "tx", "off"]));
        output_of(&mut command("ip", &["address", "add", "192.168.0.1/24", "dev", "plc"]));
        Self { scratch: tempfile::tempdir().unwrap() }
    }

    pub fn path(&self, name: &str) -> String {
        self.scratch.path().join(name).to_str().unwrap().to_owned()
    }

    pub fn start_gateway(&self, driver: &str, more: &[&str]) -> Process {
        self.start_gateway_of(EXAMPLE, driver, more)
    }

    pub fn start_gateway_of(&self, config: &str, driver: &str, more: &[&str]) -> Process {
        let arguments = ["run", config, "--driver", driver, "--state-dir", &self.path("state")];
        let mut gateway = Process::start(cyclegate(&arguments).args(more));
        gateway.expect(&format!("eth2 is open in {driver}"));
        gateway.expect("the poll loop");
        gateway
    }

    pub fn start_simulated(&self, network: &str) -> Process {
        self.start_simulated_of(EXAMPLE, network)
    }

    pub fn start_simulated_of(&self, config: &str, network: &str) -> Process {
        let interface = format!("{network}={network}");
        Process::start(&mut cyclegate(&[
            "simulate",
            config,
            "--interface",
            &interface,
            "--driver",
            "packet",
            "--seconds",
            "600",
        ]))
    }

    pub fn start_profinet_py(&self) -> Process {
        self.start_profinet_py_of(EXAMPLE)
    }

    pub fn start_profinet_py_of(&self, config: &str) -> Process {
        let files = output_of(&mut cyclegate(&["export", config, "--out", &self.path("export")]));
        let gsdml = files.lines().find(|file| file.ends_with(".xml")).unwrap();
        let script = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/program/tools/plc.py");
        let mut plc = Process::start(&mut command(
            "python3",
            &[script, "plc", gsdml, "cyclegate", DEVICE_ADDRESS],
        ));
        plc.expect("connected");
        plc
    }

    pub fn network(&self, name: &str) -> Value {
        let status: Value = serde_json::from_str(&get(HTTP, "/api/status").1).unwrap();
        status["networks"]
            .as_array()
            .unwrap()
            .iter()
            .find(|network| network["name"] == name)
            .unwrap()
            .clone()
    }

    #[track_caller]
    pub fn expect_readiness(&self, status: u16) {
        eventually(&format!("/readyz gives {status}"), || get(HTTP, "/readyz").0 == status);
    }
}
