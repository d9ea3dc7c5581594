//! `cyclegate run`

use std::net::SocketAddr;
use std::path::PathBuf;
use std::sync::Arc;

use clap::ValueEnum;

use super::Failure;
use super::flags::{self, DriverFlag, InterfaceFlag};
use super::supervisor::Supervisor;
use crate::config::{Config, Idle};
use crate::gateway::remote::Service;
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
    /// Cores that the networks take in turn, with a poll loop on each [default: one isolated core, else the last]
    #[arg(long, value_name = "LIST", value_parser = cores)]
    cores: Option<Cores>,
    /// What the poll loop does when it finds no work [default: spin]
    #[arg(long)]
    idle: Option<IdleFlag>,
    /// Serve /metrics, /healthz, /readyz and /api/status here [default: 127.0.0.1:9464]
    #[arg(long, value_name = "ADDR")]
    listen: Option<SocketAddr>,
    /// Keep stored state, recordings and the control socket here [default: /var/lib/cyclegate for root]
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
    let config = arguments.apply_to(super::load(&arguments.config)?)?;
    let supervisor = Supervisor::new()?;
    let options = Options { locks_memory: true, ..Options::of(&config)? };
    let state_dir = options.state_dir.clone().unwrap_or_default();
    let links = Links::open(&config, config.runtime.driver)?;
    let gateway = Gateway::start(Arc::new(config), links, options)?;
    let load = || {
        let loaded = Config::load(&arguments.config).map_err(Failure::from);
        loaded.and_then(|config| arguments.apply_to(config)).map_err(Failure::into_words)
    };
    supervisor.run(&Service::new(gateway, &load), &state_dir)
}

impl Arguments {
    fn apply_to(&self, mut config: Config) -> Result<Config, Failure> {
        flags::assign_interfaces(&mut config, &self.interface)?;
        flags::refuse_shared_interfaces(&config)?;
        let runtime = &mut config.runtime;
        runtime.driver = self
            .driver
            .map_or_else(|| flags::built_in(runtime.driver), DriverFlag::for_interfaces)?;
        runtime.listen = self.listen.unwrap_or(runtime.listen);
        runtime.state_dir = self.state_dir.clone().or(runtime.state_dir.take());
        if let Some(Cores(cores)) = &self.cores {
            runtime.cores.clone_from(cores);
            config.networks.iter_mut().for_each(|network| network.core = None);
        }
        runtime.idle = match self.idle {
            Some(IdleFlag::Spin) => Idle::Spin,
            Some(IdleFlag::Sleep) => Idle::Sleep,
            None => runtime.idle,
        };
        Ok(config)
    }
}
