//! `cyclegate simulate`

use std::collections::HashMap;
use std::io::{self, Write};
use std::net::SocketAddr;
use std::path::PathBuf;
use std::sync::Arc;
use std::time::{Duration, Instant};

use super::Failure;
use super::flags::{self, DriverFlag, InterfaceFlag};
use super::stop::StopRequest;
use crate::gateway::{Gateway, Links, Options};
use crate::signal::Direction;
use crate::sim::{Plant, PlantOptions, Stimulus, peers_of};

const STIMULUS_INTERVAL: Duration = Duration::from_secs(1);
const LOOK_INTERVAL: Duration = Duration::from_millis(20);

#[derive(clap::Args)]
pub struct Arguments {
    /// The gateway's configuration file
    config: PathBuf,
    /// Play this network's peers on an interface, for a gateway that runs elsewhere; may be
    /// repeated. Without it, the gateway runs here too, on virtual links
    #[arg(long, value_name = "NETWORK=IF[,IF]", value_parser = flags::interface)]
    interface: Vec<InterfaceFlag>,
    /// How frames travel
    #[arg(long, value_name = "D", default_value = "auto")]
    driver: DriverFlag,
    /// Stop after this long [default: when interrupted]
    #[arg(long, value_name = "N", value_parser = flags::seconds)]
    seconds: Option<Duration>,
    /// Serve the simulated gateway's /metrics and /api/status here
    #[arg(long, value_name = "ADDR", conflicts_with = "interface")]
    listen: Option<SocketAddr>,
}

pub fn main(arguments: Arguments) -> Result<(), Failure> {
    let mut config = super::load(&arguments.config)?;
    let stop = StopRequest::watch()?;
    // The interfaces in the file are the gateway's, where a simulated PLC would meet the real plant.
    if arguments.interface.is_empty() {
        let wiring = arguments.driver.for_virtual_links()?;
        let gateway = Options { listen: arguments.listen, ..Options::default() };
        let plant = Plant::start(Arc::new(config), PlantOptions { wiring, gateway })?;
        return play(&plant.peers, arguments.seconds, &stop);
    }
    flags::assign_interfaces(&mut config, &arguments.interface)?;
    let peers = peers_of(&config, |network| {
        arguments.interface.iter().any(|flag| flag.network == network.name)
    });
    flags::refuse_shared_interfaces(&peers)?;
    let links = Links::open(&peers, arguments.driver.for_interfaces()?)?;
    play(&Gateway::start(Arc::new(peers), links, Options::default())?, arguments.seconds, &stop)
}

/// Prints each change in what the peers receive.
fn play(peers: &Gateway, duration: Option<Duration>, stop: &StopRequest) -> Result<(), Failure> {
    let received: Vec<String> =
        peers.config().process_data(Direction::Incoming).map(|(name, _)| name).collect();
    let (mut stimulus, mut shown) = (Stimulus::new(peers), HashMap::new());
    let (start, mut next_stimulus) = (Instant::now(), Duration::ZERO);
    while !stop.has_come() && duration.is_none_or(|duration| start.elapsed() < duration) {
        if start.elapsed() >= next_stimulus {
            stimulus.advance()?;
            next_stimulus = start.elapsed() + STIMULUS_INTERVAL;
        }
        let (readings, seconds) = (peers.readings()?, start.elapsed().as_secs_f64());
        for name in &received {
            let (value, good) = readings.get(name)?;
            let line = format!("{name} = {value} ({})", if good { "good" } else { "bad" });
            if shown.get(name) != Some(&line) {
                writeln!(io::stdout(), "{seconds:8.2}s  {line}")?;
                shown.insert(name, line);
            }
        }
        std::thread::sleep(LOOK_INTERVAL);
    }
    Ok(())
}
