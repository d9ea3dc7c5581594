//! A network between its configuration and its start.

use std::time::Duration;

use super::{ControlRole, CyclicRole};
use crate::net::MacAddress;
use crate::service::{Address, Endpoint, Offer, ParameterType};
use crate::settings::{Problems, Refusal, Section, Span};
use crate::signal::{Block, DataType, Direction, Origin, Signal};

/// Reads the role's own keys of a `[networks.NAME]` table, and reports all that is wrong in them.
///
/// It asks for every key that it knows, even after an error, as the caller rejects the others. It
/// gives a draft whenever it can, with defaults in place of errors, so that routes are checked too.
pub type RoleReader = fn(&Section<'_>, ports: usize) -> Option<Box<dyn NetworkDraft>>;

#[derive(Clone, Debug)]
pub enum Lookup {
    Found(Signal),
    /// A route may create it. The settings may have fixed its type already.
    Creatable {
        data_type: Option<DataType>,
    },
}

/// The other end of the route that creates a signal.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct FarEnd {
    pub network: String,
    pub origin: Origin,
}

pub trait NetworkDraft {
    /// Finds what a route names after `NETWORK.`, in any spelling and either direction.
    fn look_up(&self, name: &str) -> Result<Lookup, Refusal>;

    /// Lays out a signal that [`Self::look_up`] called creatable. Calls come in the order of the
    /// routes, and none moves an earlier signal.
    fn create(
        &mut self,
        name: &str,
        _: Direction,
        _: DataType,
        _: &FarEnd,
    ) -> Result<Signal, Refusal> {
        Err(Refusal::new(format!("there is no signal `{name}`"), "declare it in its network"))
    }

    /// Gives a parameter of another network an address of the gateway's own, for which this
    /// network's peers can ask. Calls come in the order of the file; see [`crate::service::Offers`].
    fn offer(&mut self, _: &Offer) -> Result<Endpoint, Refusal> {
        Err(Refusal::new("this network takes no requests", "name another network in `from`"))
    }

    /// Finds the peer's parameter that a request's `to` names after `NETWORK.`. The simulated peers
    /// should hold it.
    fn reach(
        &mut self,
        _name: &str,
        _: ParameterType,
        _writable: bool,
    ) -> Result<Endpoint, Refusal> {
        Err(Refusal::new("this network carries no requests", "name another network in `to`"))
    }

    /// The network whose timebase this one locks its cycle to, and where the file names it.
    fn follows(&self) -> Option<(String, Span)> {
        None
    }

    /// Whether its interface is a Unix socket, and no Ethernet card.
    fn uses_socket(&self) -> bool {
        false
    }

    /// `span` is the network's name in the file.
    fn finish(self: Box<Self>, span: Span, problems: &Problems) -> Box<dyn NetworkModel>;
}

pub trait NetworkModel: std::any::Any + Send + Sync {
    /// Indexed by [`crate::signal::BlockId`].
    fn blocks(&self) -> Vec<Block>;

    /// Every signal, status signals included, in the order of its address.
    fn signals(&self) -> &[Signal];

    fn budget(&self) -> Budget;

    /// Indexed like [`Self::blocks`]: how much longer than one cycle a block may wait for its next
    /// frame. Those that are left out wait no longer.
    fn extra_waits(&self) -> Vec<Duration> {
        Vec::new()
    }

    /// Finds the peer's parameter that an operator names after `NETWORK.`. It gives `None` where
    /// parameters are objects, which are spelled `PEER.INDEX/SUB`.
    fn locate(&self, _name: &str) -> Option<Result<Address, Refusal>> {
        None
    }

    /// Descriptions for the engineering tool of the network's controller.
    fn export(&self) -> Vec<ExportedFile> {
        Vec::new()
    }

    /// The roles that this one expects on its links. Together they have its process data signals,
    /// under the same names and origins, in the opposite directions.
    fn peers(&self) -> Vec<Peer> {
        Vec::new()
    }

    /// Whether the role measures with its frames' time stamps, so that its ports should take them.
    fn wants_time_stamps(&self) -> bool {
        false
    }

    /// Whether the role publishes a [`super::Timebase`].
    fn has_timebase(&self) -> bool {
        false
    }

    fn start(&self, station: &Station) -> Result<Role, UnreadableState>;
}

/// A simulated station, or several that share their ports.
pub struct Peer {
    /// Added to the network's name, where the network has more than one.
    pub suffix: Option<String>,
    pub model: Box<dyn NetworkModel>,
    /// The link of each of its ports. The first numbers are the links of the role's own ports, in
    /// their order; a higher one joins two peers.
    pub links: Vec<usize>,
    /// It is a field device, whose simulation loops its outputs back to its inputs.
    pub loops_back: bool,
}

impl Peer {
    /// The controller at the other end of a role's first link.
    pub fn controller(model: Box<dyn NetworkModel>) -> Self {
        Self { suffix: None, model, links: vec![0], loops_back: false }
    }

    /// The field devices at the other end of a role's first link.
    pub fn field_devices(model: Box<dyn NetworkModel>) -> Self {
        Self { loops_back: true, ..Self::controller(model) }
    }
}

/// The stored state makes no sense to the role, for the given reason.
pub type UnreadableState = String;

#[derive(Clone, Debug)]
pub struct Station {
    /// That of the first port. Ports take frames to any address.
    pub mac: MacAddress,
    /// What the role last passed to [`super::ControlContext::store`].
    pub stored: Option<serde_json::Value>,
    /// The wall clock at the monotonic clock's origin, counted from 1970.
    pub wall_clock: Duration,
    /// Differs from start to start, for identifiers that must not repeat.
    pub seed: u64,
}

pub struct Role {
    pub cyclic: Box<dyn CyclicRole>,
    pub control: Box<dyn ControlRole>,
}

/// How one cycle is spent on a link of 100 Mbit/s.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Budget {
    pub cycle: Duration,
    /// The cycle is an assumption: the network's controller chooses the real one.
    pub chosen_by_peer: bool,
    /// What takes the time, in words.
    pub parts: Vec<(String, Duration)>,
}

#[derive(Clone, Debug)]
pub struct ExportedFile {
    pub name: String,
    pub contents: Vec<u8>,
}
