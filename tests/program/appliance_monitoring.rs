//! The files for Prometheus and Grafana, against a real Prometheus.

use std::fs;
use std::net::TcpListener;

use libtest_mimic::Trial;
use percent_encoding::{NON_ALPHANUMERIC, utf8_percent_encode};
use serde_json::Value;

use crate::configs::twenty_nodes;
use crate::http::{self, get};
use crate::needs::{Need, trial};
use crate::process::{Process, command, eventually, output_of};

const FOLDER: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/deploy/prometheus");

pub fn all() -> Vec<Trial> {
    vec![
        trial("appliance::each_alert_fires", &[Need::Program("promtool")], alerts),
        trial(
            "appliance::prometheus_has_data_for_every_query_of_the_dashboard",
            &[Need::Program("prometheus")],
            dashboard,
        ),
        trial("appliance::the_series_do_not_grow_with_the_signals", &[], series),
    ]
}

fn read(name: &str) -> String {
    fs::read_to_string(format!("{FOLDER}/{name}")).unwrap()
}

fn alerts() {
    for arguments in [["check", "config", "prometheus.yml"], ["test", "rules", "alerts.test.yml"]] {
        output_of(command("promtool", &arguments).current_dir(FOLDER));
    }
    let tests = read("alerts.test.yml");
    for name in read("alerts.yml").lines().filter_map(|line| line.trim().strip_prefix("- alert: "))
    {
        assert!(tests.contains(&format!("- alertname: {name}\n")), "{name} is never shown firing");
    }
}

fn dashboard() {
    let (_gateway, gateway) = http::start();
    let scratch = tempfile::tempdir().unwrap();
    for name in ["prometheus.yml", "gateways.yml", "alerts.yml"] {
        let text = read(name).replace("127.0.0.1:9464", &gateway).replace(": 5s", ": 1s");
        fs::write(scratch.path().join(name), text).unwrap();
    }
    // Older releases do not tell which port they were given.
    let address = TcpListener::bind("127.0.0.1:0").unwrap().local_addr().unwrap().to_string();
    let flags = ["--config.file=prometheus.yml", "--web.listen-address", &address];
    let mut server = Process::start(command("prometheus", &flags).current_dir(&scratch));
    server.expect("Server is ready");
    let has_data = |query: &str| {
        let query = query.replace("$gateway", ".+").replace("$__rate_interval", "20s");
        let path = format!("/api/v1/query?query={}", utf8_percent_encode(&query, NON_ALPHANUMERIC));
        let answer: Value = serde_json::from_str(&get(&address, &path).1).unwrap();
        let results = answer["data"]["result"].as_array().expect(&query);
        results.iter().any(|result| result["value"][1] != "NaN")
    };

    let dashboard = include_str!("../../deploy/grafana/dashboard.json");
    let dashboard: Value = serde_json::from_str(dashboard).unwrap();
    let targets = |panel: &Value| panel["targets"].as_array().unwrap().clone();
    let targets: Vec<_> =
        dashboard["panels"].as_array().unwrap().iter().flat_map(targets).collect();
    assert!(targets.len() > 10);
    for query in targets.iter().map(|target| target["expr"].as_str().unwrap()) {
        eventually(&format!("{query} has data"), || has_data(query));
    }
    // The rules' tests make their own series, and would not notice a name that the gateway lacks.
    let rules = read("alerts.yml");
    let words = rules.split(|it: char| !it.is_ascii_lowercase() && it != '_');
    for metric in words.filter(|word| word.starts_with("cyclegate_")) {
        // The example runs no PTCP.
        assert!(metric == "cyclegate_sync_locked" || has_data(metric), "{metric}");
    }
}

fn series() {
    let [few, many] = [1, 250].map(|bits| {
        let file = tempfile::NamedTempFile::new().unwrap();
        fs::write(&file, twenty_nodes(bits)).unwrap();
        let (_gateway, address) = http::simulate(file.path().to_str().unwrap());
        let mut page = String::new();
        eventually("both networks report", || {
            page = get(&address, "/metrics").1;
            page.contains("peer=\"node20\"") && page.contains("connection_up{network=\"plc\"")
        });
        let signals: Value = serde_json::from_str(&get(&address, "/api/signals").1).unwrap();
        assert!(signals["matching"].as_u64() >= Some(80 * bits as u64));
        page.lines().filter(|line| !line.starts_with('#')).count()
    });
    assert_eq!(many, few);
}
