//! From a configuration and its open ports to a running gateway.

use std::hash::{BuildHasher, RandomState};
use std::io;
use std::net::SocketAddr;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::{Duration, Instant};

use super::planes::{Attachment, Planes};
use super::threads::Threads;
use super::{Gateway, Links, StartError, choose_core};
use crate::config::{Config, Idle, Network, Runtime};
use crate::control::StateToStore;
use crate::net::MacAddress;
use crate::ops::{
    Board, Capture, HttpServer, Monitor, NetworkSnapshot, PlaneClient, PortSnapshot, Snapshot,
    Store,
};
use crate::port::idle::{Doorbell, Sleeper};
use crate::port::{OpenPort, Port, PortSample};
use crate::ring::Receiver;
use crate::role::{Role, Station};
use crate::time::SystemClock;

const DISK_INTERVAL: Duration = Duration::from_millis(10);

/// The default is a gateway that sleeps when idle and leaves no trace on the host.
#[derive(Clone, Debug, Default)]
pub struct Options {
    pub spin: bool,
    pub core: Option<usize>,
    pub listen: Option<SocketAddr>,
    pub state_dir: Option<PathBuf>,
    /// Gets a file for each network.
    pub capture_dir: Option<PathBuf>,
}

impl Options {
    /// For a gateway in service.
    pub fn of(runtime: &Runtime) -> Result<Self, StartError> {
        Ok(Self {
            spin: runtime.idle == Idle::Spin,
            core: choose_core(runtime)?,
            listen: Some(runtime.listen),
            state_dir: Some(runtime.state_dir.clone().unwrap_or_else(default_state_dir)),
            capture_dir: None,
        })
    }
}

/// The folder that systemd names, else the usual one for root or for a user.
fn default_state_dir() -> PathBuf {
    let variable = |name| std::env::var_os(name).filter(|path| !path.is_empty()).map(PathBuf::from);
    let of_user = variable("XDG_STATE_HOME")
        .or_else(|| Some(variable("HOME")?.join(".local/state")))
        .filter(|_| !rustix::process::geteuid().is_root());
    variable("STATE_DIRECTORY")
        .unwrap_or_else(|| of_user.unwrap_or("/var/lib".into()).join("cyclegate"))
}

impl Gateway {
    /// Nothing is sent before everything that can be refused has been checked.
    pub fn start(config: Arc<Config>, links: Links, options: Options) -> Result<Self, StartError> {
        let bind = |address| {
            HttpServer::bind(address).map_err(|error| StartError::Listen { address, error })
        };
        let server = options.listen.map(bind).transpose()?;
        let store = options.state_dir.map(Store::new);
        let wall_clock = SystemClock.origin();

        let (mut attachments, mut monitors, mut captures, mut networks) =
            (vec![], vec![], vec![], vec![]);
        for (network, opened) in config.networks.iter().zip(links.ports) {
            networks.push(first_snapshot(network, &opened));
            let mac = opened[0].mac;
            let (mut ports, of_network): (Vec<_>, _) =
                opened.into_iter().map(|open| (open.port, open.monitor)).unzip();
            if let Some(directory) = &options.capture_dir {
                ports = tapped(ports, directory, &network.name, &mut captures)?;
            }
            let seed = RandomState::new().hash_one(&network.name);
            let station = Station { mac: MacAddress(mac), stored: None, wall_clock, seed };
            let span = tracing::info_span!("network", name = %network.name);
            let role = span.in_scope(|| start_role(network, station, store.as_ref()))?;
            attachments.push(Attachment { ports, role, span });
            monitors.push(of_network);
        }

        let Planes { data, data_link, control, control_link } =
            Planes::assemble(&config, attachments, &links.pool);
        networks
            .iter_mut()
            .zip(control.report())
            .for_each(|(network, report)| network.control = report);
        let (now, core) = (Instant::now(), options.core);
        let board = Arc::new(Board::new(Snapshot {
            started: now,
            data_plane_seen: now,
            control_plane_seen: now,
            core,
            networks,
        }));

        let mut threads = Threads::new(core);
        let doorbell = Doorbell::new()?;
        let data_plane =
            Arc::new(PlaneClient::new(data_link, doorbell.clone(), threads.stop_flag()));
        let sleeper =
            (!options.spin).then(|| Sleeper::new(&data.ports(), &doorbell)).transpose()?;
        let blank_images = data.images().clone();
        let place = core.map_or("is not pinned".into(), |core| format!("is pinned to core {core}"));
        tracing::info!(
            "the poll loop {place} and {} when idle",
            if options.spin { "spins" } else { "sleeps" }
        );
        threads.start_data_plane(data, sleeper)?;
        threads.start_control_plane(control, (!options.spin).then_some(doorbell))?;

        let monitor = Monitor::new(
            Arc::clone(&board),
            Arc::clone(&data_plane),
            (control_link.commands.clone(), control_link.reports),
            monitors,
        );
        start_monitor(&mut threads, monitor)?;
        start_storing(&mut threads, store, control_link.states, Arc::clone(&config))?;
        start_capturing(&mut threads, captures)?;
        if let Some(server) = server {
            start_serving(&mut threads, server, Arc::clone(&board))?;
        }
        let commands = control_link.commands;
        Ok(Self { config, board, data_plane, commands, blank_images, threads })
    }
}

fn first_snapshot(network: &Network, ports: &[OpenPort]) -> NetworkSnapshot {
    let port = |(open, interface): (&OpenPort, &String)| PortSnapshot {
        interface: interface.clone(),
        driver: open.mode,
        stamps: open.port.stamps(),
        mac: MacAddress(open.mac),
        // So that the log speaks up if it is not.
        sample: PortSample { link_up: true, ..PortSample::default() },
    };
    NetworkSnapshot {
        name: network.name.clone(),
        protocol: network.protocol,
        role: network.role,
        ports: ports.iter().zip(&network.interfaces).map(port).collect(),
        ..NetworkSnapshot::default()
    }
}

/// The files are `NETWORK.pcapng` for the first port, and `NETWORK-2.pcapng` for the second.
fn tapped(
    ports: Vec<Box<dyn Port>>,
    directory: &Path,
    network: &str,
    captures: &mut Vec<Capture>,
) -> Result<Vec<Box<dyn Port>>, StartError> {
    let tap = |(port, number)| {
        let suffix = if number == 1 { String::new() } else { format!("-{number}") };
        let path = directory.join(format!("{network}{suffix}.pcapng"));
        let (port, capture) =
            Capture::tap(port, &path).map_err(|error| StartError::Capture { path, error })?;
        captures.push(capture);
        Ok(port)
    };
    ports.into_iter().zip(1..).map(tap).collect()
}

fn start_role(
    network: &Network,
    blank: Station,
    store: Option<&Store>,
) -> Result<Role, StartError> {
    if let Some(store) = store {
        let unusable = |error| StartError::State { path: store.path(&network.name), error };
        if let stored @ Some(_) = store.load(&network.name).map_err(unusable)? {
            match network.model.start(&Station { stored, ..blank }) {
                Ok(role) => return Ok(role),
                Err(cause) => store.set_aside(&network.name, &cause).map_err(unusable)?,
            }
        }
    }
    Ok(network.model.start(&blank).map_err(io::Error::other)?)
}

fn start_monitor(threads: &mut Threads, monitor: Monitor) -> io::Result<()> {
    let step = |monitor: &mut Monitor| {
        monitor.refresh();
        Monitor::INTERVAL
    };
    threads.repeat("monitor", monitor, step, drop)
}

fn start_serving(threads: &mut Threads, server: HttpServer, board: Arc<Board>) -> io::Result<()> {
    let step = move |server: &mut HttpServer| {
        server.accept(&board);
        Duration::ZERO
    };
    threads.repeat("http", server, step, drop)
}

fn start_storing(
    threads: &mut Threads,
    store: Option<Store>,
    states: Receiver<StateToStore>,
    config: Arc<Config>,
) -> io::Result<()> {
    let Some(store) = store else { return Ok(()) };
    let collect = Arc::new(move |store: &mut Store| {
        while let Some(StateToStore { network, state }) = states.pop() {
            store.replace(&config.networks[network].name, state);
        }
    });
    let collect_the_last = Arc::clone(&collect);
    let step = move |store: &mut Store| {
        collect(store);
        store.write_when_due();
        DISK_INTERVAL
    };
    threads.repeat("store", store, step, move |mut store| {
        collect_the_last(&mut store);
        store.write();
    })
}

fn start_capturing(threads: &mut Threads, captures: Vec<Capture>) -> io::Result<()> {
    if captures.is_empty() {
        return Ok(());
    }
    let step = |captures: &mut Vec<Capture>| {
        captures.iter_mut().for_each(Capture::write_waiting_frames);
        DISK_INTERVAL
    };
    threads.repeat("capture", captures, step, |captures| {
        captures.into_iter().for_each(Capture::finish)
    })
}
