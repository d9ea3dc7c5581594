//! `cyclegate run`

use std::net::SocketAddr;
use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use clap::ValueEnum;

use super::Failure;
use super::flags::{self, DriverFlag, InterfaceFlag};
use super::stop::StopRequest;
use crate::config::Idle;
use crate::gateway::{Gateway, Links, Options, parse_core_list};

#[derive(clap::Args)]
pub struct Arguments {
    /// The configuration file; flags override it
    config: PathBuf,
    /// Put a network on another interface; may be repeated
    #[arg(long, value_name = "NETWORK=IF[,IF]", value_parser = flags::interface)]
    interface: Vec<InterfaceFlag>,
    /// How frames reach the gateway [default: auto]
    #[arg(long, value_name = "D")]
    driver: Option<DriverFlag>,
    /// Pin the poll loop to the first of these cores [default: an isolated core, else the last]
    #[arg(long, value_name = "LIST", value_parser = cores)]
    cores: Option<Cores>,
    /// What the poll loop does when it finds no work [default: spin]
    #[arg(long)]
    idle: Option<IdleFlag>,
    /// Serve /metrics, /healthz, /readyz and /api/status here [default: 127.0.0.1:9464]
    #[arg(long, value_name = "ADDR")]
    listen: Option<SocketAddr>,
    /// Keep names and addresses here [default: /var/lib/cyclegate for root]
    #[arg(long, value_name = "DIR")]
    state_dir: Option<PathBuf>,
}

#[derive(Clone, Copy, ValueEnum)]
enum IdleFlag {
    /// Use the whole core, for the least jitter
    Spin,
    /// Leave the core to others, for laptops and tests
    Sleep,
}

#[derive(Clone)]
struct Cores(Vec<usize>);

fn cores(text: &str) -> Result<Cores, &'static str> {
    parse_core_list(text).map(Cores).ok_or("write core numbers, such as 3 or 2,4-5")
}

pub fn main(arguments: Arguments) -> Result<(), Failure> {
    let mut config = super::load(&arguments.config)?;
    flags::assign_interfaces(&mut config, &arguments.interface)?;
    flags::refuse_shared_interfaces(&config)?;
    let runtime = &mut config.runtime;
    runtime.driver = arguments.driver.map_or(Ok(runtime.driver), DriverFlag::for_interfaces)?;
    runtime.listen = arguments.listen.unwrap_or(runtime.listen);
    runtime.state_dir = arguments.state_dir.or(runtime.state_dir.take());
    if let Some(Cores(cores)) = arguments.cores {
        runtime.cores = cores;
    }
    runtime.idle = match arguments.idle {
        Some(IdleFlag::Spin) => Idle::Spin,
        Some(IdleFlag::Sleep) => Idle::Sleep,
        None => runtime.idle,
    };

    let stop = StopRequest::watch()?;
    let options = Options::of(&config.runtime)?;
    let links = Links::open(&config, config.runtime.driver)?;
    let gateway = Gateway::start(Arc::new(config), links, options)?;
    while !stop.has_come() {
        if gateway.has_failed() {
            return Err(Failure::Failed("a thread of the gateway has ended".into()));
        }
        std::thread::sleep(Duration::from_millis(50));
    }
    tracing::info!("stopping: outputs go to their fault values");
    Ok(())
}
