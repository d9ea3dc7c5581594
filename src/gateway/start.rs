//! From a configuration and its open ports to a running gateway.

use std::io;
use std::net::SocketAddr;
use std::path::PathBuf;
use std::sync::{Arc, Mutex, PoisonError};
use std::time::Duration;

use super::threads::Threads;
use super::{Gateway, Links, StartError, choose_core};
use crate::config::{Config, Idle, Runtime};
use crate::control::{ControlPlane, StateToStore};
use crate::dataplane::DataPlane;
use crate::ops::{Board, HttpServer, Monitor, PlaneClient, Recorder, Scribe, Snapshot, Store};
use crate::port::idle::Doorbell;
use crate::ring::Receiver;
use crate::role::Seat;
use crate::signal::Images;

pub const SYSTEM_STATE_DIR: &str = "/var/lib/cyclegate";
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
    /// The flight recorder's quota in the state folder.
    pub recorder_mib: u32,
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
            recorder_mib: runtime.recorder_mib,
        })
    }
}

/// The folder that systemd names, else the usual one for root or for a user.
pub fn default_state_dir() -> PathBuf {
    let variable = |name| std::env::var_os(name).filter(|path| !path.is_empty()).map(PathBuf::from);
    let of_user = variable("XDG_STATE_HOME")
        .or_else(|| Some(variable("HOME")?.join(".local/state")))
        .filter(|_| !rustix::process::geteuid().is_root());
    let usual = || of_user.map_or(SYSTEM_STATE_DIR.into(), |folder| folder.join("cyclegate"));
    variable("STATE_DIRECTORY").unwrap_or_else(usual)
}

impl Gateway {
    /// Nothing is sent before everything that can be refused has been checked.
    pub fn start(config: Arc<Config>, links: Links, options: Options) -> Result<Self, StartError> {
        let bind = |address| {
            HttpServer::bind(address).map_err(|error| StartError::Listen { address, error })
        };
        let server = options.listen.map(bind).transpose()?;
        let Options { spin, core, state_dir, capture_dir, recorder_mib, .. } = options;
        let ((data, data_link), (control, control_link)) = (DataPlane::new(), ControlPlane::new());
        let (mut threads, doorbell) = (Threads::new(core), Doorbell::new()?);
        let data_plane =
            Arc::new(PlaneClient::new(data_link, doorbell.clone(), threads.stop_flag()));
        threads.start_data_plane(data, (!spin).then(|| doorbell.clone()))?;
        threads.start_control_plane(control, (!spin).then_some(doorbell))?;

        let board = Arc::new(Board::new(Snapshot::new(core)));
        let to_control = (control_link.commands.clone(), control_link.reports);
        let monitor = Arc::new(Mutex::new(Monitor::new(
            Arc::clone(&board),
            Arc::clone(&data_plane),
            to_control,
        )));
        let store = state_dir
            .clone()
            .map(|folder| start_storing(&mut threads, folder, control_link.states))
            .transpose()?;
        let is_tapped = state_dir.is_some() || capture_dir.is_some();
        let recorder = state_dir.filter(|_| recorder_mib > 0).map(|folder| {
            Recorder::new(
                folder.join("recordings"),
                u64::from(recorder_mib) << 20,
                Arc::clone(&board),
            )
        });
        let (scribe, taps) = Scribe::new(capture_dir, recorder);
        if is_tapped {
            threads.repeat("capture", scribe, Scribe::step, Scribe::finish)?;
        }

        let mut gateway = Self {
            config: Arc::clone(&config),
            forces: Vec::new(),
            plugs: Vec::new(),
            blank_images: Images::default(),
            board: Arc::clone(&board),
            monitor: Arc::clone(&monitor),
            store,
            taps: is_tapped.then_some(taps),
            data_plane,
            commands: control_link.commands,
            rearrangements: control_link.rearrangements,
            threads,
        };
        let seats = config.networks.iter().map(|_| Seat::New(())).collect();
        let seats = gateway.recruit(&config, seats, links)?;
        gateway.install(config, seats, &[]);
        start_monitor(&mut gateway.threads, monitor)?;
        if let Some(server) = server {
            start_serving(&mut gateway.threads, server, board)?;
        }
        let place = core.map_or("is not pinned".into(), |core| format!("is pinned to core {core}"));
        tracing::info!(
            "the poll loop {place} and {} when idle",
            if spin { "spins" } else { "sleeps" }
        );
        Ok(gateway)
    }
}

fn start_monitor(threads: &mut Threads, monitor: Arc<Mutex<Monitor>>) -> io::Result<()> {
    let step = |monitor: &mut Arc<Mutex<Monitor>>| {
        monitor.lock().unwrap_or_else(PoisonError::into_inner).refresh();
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
    folder: PathBuf,
    states: Receiver<StateToStore>,
) -> io::Result<Arc<Mutex<Store>>> {
    type Storing = (Arc<Mutex<Store>>, Receiver<StateToStore>);
    fn collect((store, states): &Storing, write: fn(&mut Store)) -> Duration {
        let mut store = store.lock().unwrap_or_else(PoisonError::into_inner);
        while let Some(StateToStore { network, state }) = states.pop() {
            store.replace(&network, state);
        }
        write(&mut store);
        DISK_INTERVAL
    }
    let store = Arc::new(Mutex::new(Store::new(folder)));
    let (step, finish) = (
        |it: &mut Storing| collect(it, Store::write_when_due),
        |it: Storing| _ = collect(&it, Store::write),
    );
    threads.repeat("store", (Arc::clone(&store), states), step, finish)?;
    Ok(store)
}
