//! The command line: one file for each command, and the only place that prints.

mod check;
mod demo;
mod export;
mod failure;
mod flags;
mod log;
mod run;
mod simulate;
mod stop;
mod table;

use std::io::Write;
use std::path::Path;
use std::process::ExitCode;

use clap::{Parser, Subcommand};
use failure::Failure;

use crate::config::Config;

#[derive(Parser)]
#[command(
    version,
    about,
    after_help = "Exit status: 0 done, 1 failed, 2 wrong usage or configuration."
)]
struct Arguments {
    #[command(subcommand)]
    command: Command,
}

#[derive(Subcommand)]
enum Command {
    /// Run a gateway between simulated peers, and check that the values arrive
    Demo(demo::Arguments),
    /// Run the gateway
    Run(run::Arguments),
    /// Check a configuration, and print its signal map and timing
    Check(check::Arguments),
    /// Write the GSDML and the signal list for the PLC's engineering tool
    Export(export::Arguments),
    /// Play the peers of a configuration, to try it with no hardware
    Simulate(simulate::Arguments),
}

/// The `cyclegate` program. It is public only so that the binary can reach it.
pub fn main() -> ExitCode {
    let arguments = Arguments::parse();
    abort_on_panic();
    let log = log::Log::start();
    let result = match arguments.command {
        Command::Demo(arguments) => demo::main(arguments),
        Command::Run(arguments) => run::main(arguments),
        Command::Check(arguments) => check::main(arguments),
        Command::Export(arguments) => export::main(arguments),
        Command::Simulate(arguments) => simulate::main(arguments),
    };
    log.flush();
    result.map_or_else(Failure::report, |()| ExitCode::SUCCESS)
}

/// Half a gateway is worse than none: the peers' watchdogs must trip.
fn abort_on_panic() {
    let report = std::panic::take_hook();
    std::panic::set_hook(Box::new(move |panic| {
        report(panic);
        std::process::abort();
    }));
}

fn load(path: &Path) -> Result<Config, Failure> {
    let config = Config::load(path)?;
    if !config.warnings.list.is_empty() {
        failure::tell(format_args!("{}\n", config.warnings));
    }
    Ok(config)
}

fn write_json(document: &impl serde::Serialize) -> std::io::Result<()> {
    let json = serde_json::to_string_pretty(document)?;
    writeln!(std::io::stdout(), "{json}")
}
