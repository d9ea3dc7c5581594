//! `cyclegate check`

use std::io::{self, BufWriter, Write};
use std::path::PathBuf;
use std::time::Duration;

use serde::Serialize;

use super::{Failure, table};
use crate::config::{Config, Diagnostic, NetworkSummary, Summary};
use crate::settings::show_duration;

#[derive(clap::Args)]
pub struct Arguments {
    /// The configuration file
    config: PathBuf,
    /// Print one JSON document instead of text
    #[arg(long)]
    json: bool,
}

/// The field names are promised.
#[derive(Serialize)]
struct Report<'a> {
    ok: bool,
    problems: &'a [Diagnostic],
    #[serde(flatten)]
    summary: Option<Summary<'a>>,
}

pub fn main(arguments: Arguments) -> Result<(), Failure> {
    if !arguments.json {
        let config = super::load(&arguments.config)?;
        let mut out = BufWriter::new(io::stdout());
        write_text(&mut out, &Summary::of(&config))?;
        return Ok(out.flush()?);
    }
    let loaded = Config::load(&arguments.config);
    super::write_json(&match &loaded {
        Ok(config) => {
            Report { ok: true, problems: &config.warnings.list, summary: Some(Summary::of(config)) }
        }
        Err(diagnostics) => Report { ok: false, problems: &diagnostics.list, summary: None },
    })?;
    Ok(loaded.map(drop)?)
}

fn write_text(out: &mut impl Write, summary: &Summary<'_>) -> io::Result<()> {
    for network in &summary.networks {
        write_network(out, network)?;
    }
    write_routes(out, summary)?;
    if summary.requests.is_empty() {
        return Ok(());
    }
    writeln!(out, "\nRequests")?;
    let rows = summary.requests.iter().map(|request| {
        let access = if request.writable { "read, write" } else { "read" };
        [request.from, request.from_address, request.to, &request.data_type, access]
            .map(String::from)
    });
    table::write(out, ["from", "address", "to", "type", "access"], rows)
}

fn write_routes(out: &mut impl Write, summary: &Summary<'_>) -> io::Result<()> {
    if summary.routes.is_empty() {
        return writeln!(out, "There are no routes, so no data crosses the gateway.");
    }
    writeln!(out, "Routes")?;
    let rows = summary.routes.iter().map(|route| {
        let mut conversion = route.from_type.clone();
        if route.scale != 1.0 {
            conversion += &format!(" x {}", route.scale);
        }
        if route.offset != 0.0 {
            conversion += &format!(" {:+}", route.offset);
        }
        if conversion != route.to_type {
            conversion += &format!(" to {}", route.to_type);
        }
        let worst = show_duration(route.worst_transit);
        [route.from.into(), route.to.into(), conversion, route.on_fault.clone(), worst]
    });
    table::write(out, ["from", "to", "type", "on fault", "worst transit"], rows)
}

fn write_network(out: &mut impl Write, network: &NetworkSummary<'_>) -> io::Result<()> {
    let NetworkSummary { name, protocol, role, interfaces, cycle, .. } = network;
    writeln!(out, "Network {name}: {protocol} {role} on {}", interfaces.join(" and "))?;
    let rows = network.signals.iter().map(|signal| {
        [
            signal.name.clone(),
            signal.direction.into(),
            signal.data_type.clone(),
            signal.address.into(),
        ]
    });
    table::write(out, ["signal", "direction", "type", "address"], rows)?;

    if cycle.is_zero() {
        return writeln!(out);
    }
    let used: Duration = network.budget.iter().map(|part| part.time).sum();
    let share = 100.0 * used.as_secs_f64() / cycle.as_secs_f64();
    let assumed = if network.cycle_chosen_by_peer {
        " (the shortest that the controller may choose)"
    } else {
        ""
    };
    writeln!(out, "\n  Cycle {}{assumed}, of which {share:.0}% is needed:", show_duration(*cycle))?;
    for part in &network.budget {
        writeln!(out, "  {:>10}  {}", show_duration(part.time), part.name)?;
    }
    writeln!(out)
}
