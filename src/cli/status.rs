//! `cyclegate status`

use std::io::{self, IsTerminal, Write};
use std::time::Duration;

use serde_json::Value as Json;

use super::remote::Remote;
use super::{Failure, table};
use crate::gateway::remote::Order;

const WATCH_INTERVAL: Duration = Duration::from_secs(1);
const CLEAR_SCREEN: &str = "\x1b[H\x1b[2J";

#[derive(clap::Args)]
pub struct Arguments {
    /// Show it again every second
    #[arg(long)]
    watch: bool,
    /// Print the document of /api/status instead of text
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    remote: Remote,
}

pub fn main(arguments: Arguments) -> Result<(), Failure> {
    loop {
        let status: Json = arguments.remote.call(&Order::Status)?;
        if arguments.json {
            super::write_json(&status)?;
        } else {
            let mut page = Vec::new();
            if arguments.watch && io::stdout().is_terminal() {
                page.extend(CLEAR_SCREEN.bytes());
            }
            write_text(&mut page, &status)?;
            io::stdout().write_all(&page)?;
        }
        if !arguments.watch {
            return Ok(());
        }
        std::thread::sleep(WATCH_INTERVAL);
    }
}

/// Some of it comes from the wire, so control characters are blanked.
fn text(value: &Json) -> String {
    match value {
        Json::String(text) => text.replace(char::is_control, " "),
        Json::Null => String::new(),
        other => other.to_string(),
    }
}

fn list(value: &Json) -> &[Json] {
    value.as_array().map_or(&[], Vec::as_slice)
}

fn write_text(out: &mut impl Write, status: &Json) -> io::Result<()> {
    let state = match (status["healthy"] == true, status["ready"] == true) {
        (false, _) => "STUCK",
        (true, false) => "NOT READY",
        (true, true) => "ready",
    };
    let uptime = Duration::from_secs(status["uptime_seconds"].as_f64().unwrap_or(0.0) as u64);
    writeln!(
        out,
        "cyclegate {}: {state}, up {}",
        text(&status["version"]),
        humantime::format_duration(uptime)
    )?;
    for force in list(&status["forces"]) {
        let [signal, value, seconds] =
            ["signal", "value", "seconds_left"].map(|key| text(&force[key]));
        writeln!(out, "FORCED: {signal} = {value}, for {seconds} s more")?;
    }
    list(&status["networks"]).iter().try_for_each(|network| write_network(out, network))
}

fn write_network(out: &mut impl Write, network: &Json) -> io::Result<()> {
    let [name, protocol, role, state] =
        ["name", "protocol", "role", "state"].map(|key| text(&network[key]));
    writeln!(out, "\nNetwork {name}, {protocol} {role}: {state}")?;
    for port in list(&network["ports"]) {
        let link = if port["link_up"] == true { "link up" } else { "NO LINK" };
        writeln!(out, "  {}: {link}, {}", text(&port["interface"]), text(&port["driver"]))?;
    }
    for (key, value) in network["details"].as_object().into_iter().flatten() {
        writeln!(out, "  {}: {}", key.replace('_', " "), text(value))?;
    }
    let drops = network["frames_dropped"]
        .as_object()
        .into_iter()
        .flatten()
        .filter(|(_, count)| **count != 0);
    let drops: String =
        drops.map(|(reason, count)| format!(", {count} dropped as {reason}")).collect();
    writeln!(
        out,
        "  frames: {} in, {} out{drops}",
        network["frames_received"], network["frames_sent"]
    )?;
    for key in ["cycle_jitter", "response_time", "transit_time"]
        .into_iter()
        .filter(|key| !network[key].is_null())
    {
        let [p50, p99, max] =
            ["p50_us", "p99_us", "max_us"].map(|part| network[key][part].as_f64().unwrap_or(0.0));
        writeln!(
            out,
            "  {}: p50 {p50:.1} µs, p99 {p99:.1} µs, worst {max:.1} µs",
            key.replace('_', " ")
        )?;
    }
    match list(&network["peers"]) {
        [] => Ok(()),
        peers => {
            let rows = peers
                .iter()
                .map(|peer| ["name", "state", "losses", "last_error"].map(|key| text(&peer[key])));
            table::write(out, ["peer", "state", "losses", "last error"], rows)
        }
    }
}
