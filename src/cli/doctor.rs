//! `cyclegate doctor`

mod cards;
mod finding;
mod host;
mod processor;

use std::io::{self, Write};
use std::path::PathBuf;

use finding::{Finding, Verdict};
use host::Host;
use serde::Serialize;

use super::Failure;
use crate::config::{Config, Network};
use crate::gateway::{Links, Placement};
use crate::port::Driver;

/// Enough for a gateway with two networks in a line.
const USUAL_POOL_OCTETS: usize = 32 << 20;

#[derive(clap::Args)]
pub struct Arguments {
    /// Check the core and the interfaces that this configuration uses [default: every card]
    config: Option<PathBuf>,
    /// Print one JSON document instead of text
    #[arg(long)]
    json: bool,
    /// Read proc and sys below this folder
    #[arg(long, hide = true, default_value = "/")]
    root: PathBuf,
}

/// The field names are promised.
#[derive(Serialize)]
struct Report<'a> {
    ok: bool,
    findings: &'a [Finding],
}

pub fn main(arguments: Arguments) -> Result<(), Failure> {
    let config = arguments.config.as_deref().map(super::load).transpose()?;
    let findings = examine(&Host::at(arguments.root), config.as_ref());
    let ok = findings.iter().all(|finding| finding.verdict != Verdict::Error);
    if arguments.json {
        super::write_json(&Report { ok, findings: &findings })?;
    } else {
        write_text(&mut io::stdout(), &findings)?;
    }
    if ok { Ok(()) } else { Err(Failure::Failed("the gateway cannot start on this host".into())) }
}

fn examine(host: &Host, config: Option<&Config>) -> Vec<Finding> {
    let cores = Placement::of(config.map(Placement::wishes).unwrap_or_default()).cores;
    let mut findings = processor::examine(host, cores[0]);
    for &core in &cores[1..] {
        let further = processor::examine(host, core).into_iter();
        findings.extend(further.filter(|it| it.check != "real_time_throttling"));
    }
    findings.push(cards::locked_memory(host, config.map_or(USUAL_POOL_OCTETS, Links::pool_octets)));
    let Some(config) = config else {
        findings.extend(cards::physical(host).iter().flat_map(|name| cards::examine(host, name)));
        return findings;
    };
    // The kernel does not know DPDK's devices.
    let is_dpdk = |name: &str| config.runtime.driver == Driver::Dpdk && !cards::exists(host, name);
    let is_card = |name: &str| !Network::is_inner_link(name) && !Network::is_socket(name);
    for name in config.interfaces().filter(|name| is_card(name) && !is_dpdk(name)) {
        findings.push(cards::link(host, name));
        if cards::exists(host, name) {
            findings.extend(cards::examine(host, name));
        }
    }
    findings
}

fn write_text(out: &mut impl Write, findings: &[Finding]) -> io::Result<()> {
    let printable = |text: &str| text.replace(char::is_control, " ");
    for Finding { check, verdict, text, fix, .. } in findings {
        let (verdict, check) = (format!("{verdict:?}").to_lowercase(), check.replace('_', " "));
        writeln!(out, "{verdict:<9}{check:<22}{}", printable(text))?;
        if let Some(fix) = fix {
            writeln!(out, "{:9}fix: {}", "", printable(fix))?;
        }
    }
    writeln!(
        out,
        "\nNothing was changed. Fixes made with sysctl, tee or ethtool last until the next boot."
    )
}
