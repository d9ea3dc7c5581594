//! All that the library exports. Each item here is promised for good.

use std::fmt;
use std::path::Path;
use std::sync::Arc;

use crate::gateway::{self, Links, Options};
use crate::signal::Value;
use crate::{config, sim};

/// What went wrong, in words that say what to do about it.
#[derive(Debug)]
pub struct Error(String);

impl Error {
    fn of(cause: impl fmt::Display) -> Self {
        Self(cause.to_string())
    }
}

impl fmt::Display for Error {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.write_str(&self.0)
    }
}

impl std::error::Error for Error {}

/// A checked configuration.
#[derive(Clone)]
pub struct Config(Arc<config::Config>);

impl Config {
    /// Reads a TOML file. The error lists everything that is wrong in it.
    pub fn load(path: impl AsRef<Path>) -> Result<Self, Error> {
        Ok(Self(Arc::new(config::Config::load(path.as_ref()).map_err(Error::of)?)))
    }
}

/// A signal at one moment.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Reading {
    /// Its value, or its last one if it is not good.
    pub value: Value,
    /// Whether it is live. Signals that share a validity mark on the wire share this too.
    pub good: bool,
}

/// A running gateway. Dropping it gives the peers their fault values and stops it.
pub struct Gateway(gateway::Gateway);

impl Gateway {
    /// Does what `cyclegate run` does, on threads of its own. It logs through `tracing`.
    pub fn start(config: &Config) -> Result<Self, Error> {
        let runtime = &config.0.runtime;
        let options = Options::of(&config.0).map_err(Error::of)?;
        let links = Links::open(&config.0, runtime.driver).map_err(Error::of)?;
        gateway::Gateway::start(Arc::clone(&config.0), links, options).map(Self).map_err(Error::of)
    }

    /// Whether process data flows on every network.
    pub fn is_ready(&self) -> bool {
        self.0.snapshot().is_ready()
    }

    /// Reads a signal by the name that `cyclegate check` or a route gives it.
    pub fn read(&self, signal: &str) -> Result<Reading, Error> {
        let (value, good) = self.0.readings().and_then(|all| all.get(signal)).map_err(Error::of)?;
        Ok(Reading { value, good })
    }

    /// Sets a signal that this station sends and no route feeds.
    pub fn write(&self, signal: &str, value: Value) -> Result<(), Error> {
        self.0.write(signal, value).map_err(Error::of)
    }
}

/// A gateway and simulated peers, on links in memory. It needs no privileges and stores nothing.
pub struct Simulation {
    gateway: Gateway,
    peers: Gateway,
}

impl Simulation {
    /// Starts both sides in real time. Field devices loop their outputs back to their inputs.
    pub fn start(config: &Config) -> Result<Self, Error> {
        let options =
            sim::PlantOptions { wiring: sim::Wiring::Memory, gateway: Options::default() };
        let sim::Plant { gateway, peers } =
            sim::Plant::start(Arc::clone(&config.0), options).map_err(Error::of)?;
        Ok(Self { gateway: Gateway(gateway), peers: Gateway(peers) })
    }

    /// The gateway itself.
    pub fn gateway(&self) -> &Gateway {
        &self.gateway
    }

    /// All the peers as one station: it sends the signals that the gateway receives, and the reverse.
    pub fn peers(&self) -> &Gateway {
        &self.peers
    }
}
