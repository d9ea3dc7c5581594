//! The control plane's half: it passes settings down, and tells users what the clock does.

use std::time::Duration;

use tracing::{info, warn};

use super::settings::{SyncSettings, show_domain};
use crate::net::MacAddress;
use crate::profinet::bridge::MAX_PORTS;
use crate::profinet::wire::uuid::Uuid;
use crate::ring::{Receiver, Sender};
use crate::role::{ControlContext, Figure, RoleStatus};
use crate::time::Instant;

/// Shorter timeouts would expire in any pause of the host, and more Sync frames add nothing.
const SHORTEST_INTERVAL: Duration = Duration::from_millis(10);
const LOG_INTERVAL: Duration = Duration::from_secs(1);
/// A master is looked for this long before its absence is worth a warning.
const PATIENCE: Duration = Duration::from_secs(15);

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum SyncState {
    #[default]
    NoMaster,
    Locking,
    Synchronised,
    /// The master is silent or new, and the clock runs on for a moment.
    Holdover,
    Master,
}

impl SyncState {
    fn label(self) -> &'static str {
        match self {
            Self::NoMaster => "no_master",
            Self::Locking => "locking",
            Self::Synchronised => "synchronised",
            Self::Holdover => "holdover",
            Self::Master => "master",
        }
    }
}

#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Report {
    pub is_enabled: bool,
    /// It is the master, or follows one within its window.
    pub is_synchronised: bool,
    pub state: SyncState,
    /// Zero while there is none.
    pub master: MacAddress,
    pub domain: Uuid,
    pub line_delays: [Option<Duration>; MAX_PORTS],
    /// In nanoseconds, as the next.
    pub offset: f64,
    pub residences: [Option<f64>; MAX_PORTS],
    pub rate: Option<f64>,
    pub losses: u64,
}

pub struct PtcpLink {
    from_file: Option<SyncSettings>,
    settings: Option<SyncSettings>,
    is_unsent: bool,
    commands: Sender<Option<SyncSettings>>,
    reports: Receiver<Report>,
    report: Report,
    logged_master: Option<MacAddress>,
    logged_losses: u64,
    next_log: Instant,
    /// When to say that no time has been found.
    complaint: Option<Instant>,
}

impl PtcpLink {
    pub(super) fn new(
        settings: Option<SyncSettings>,
        commands: Sender<Option<SyncSettings>>,
        reports: Receiver<Report>,
    ) -> Self {
        let report = Report { is_enabled: settings.is_some(), ..Report::default() };
        Self {
            from_file: settings,
            settings,
            is_unsent: false,
            commands,
            reports,
            report,
            logged_master: None,
            logged_losses: 0,
            next_log: Instant::default(),
            complaint: None,
        }
    }

    /// Applies a controller's settings, or with `None` the file's again. `one_step` describes this
    /// station's hardware, so it stays as the file has it. The lock is kept if the domain is.
    pub fn configure(&mut self, settings: Option<SyncSettings>) {
        let one_step = self.from_file.is_some_and(|file| file.one_step);
        let adapt = |given: SyncSettings| SyncSettings {
            one_step,
            interval: given.interval.max(SHORTEST_INTERVAL),
            ..given
        };
        self.settings = settings.map(adapt).or(self.from_file);
        self.is_unsent = self.commands.push(self.settings).is_err();
    }

    pub fn poll(&mut self, cx: &mut ControlContext<'_>) {
        self.is_unsent = self.is_unsent && self.commands.push(self.settings).is_err();
        while let Some(report) = self.reports.pop() {
            self.report = report;
        }
        if self.report.is_enabled && self.next_log <= cx.now && self.log(cx.now) {
            self.next_log = cx.now + LOG_INTERVAL;
        }
    }

    pub fn report(&self) -> Report {
        self.report
    }

    /// Returns whether there was anything to say.
    fn log(&mut self, now: Instant) -> bool {
        let Report { state, master, domain, losses, .. } = self.report;
        let complaint = *self.complaint.get_or_insert(now + PATIENCE);
        let has_master = matches!(state, SyncState::Master | SyncState::Synchronised);
        if std::mem::replace(&mut self.logged_losses, losses) != losses {
            warn!("the synchronised time was lost{}", self.hindrance());
            self.logged_master = None;
        } else if has_master && self.logged_master.replace(master) != Some(master) {
            match state {
                SyncState::Master => info!("sync master of domain {}", show_domain(domain)),
                _ => info!("synchronised to {master} in domain {}", show_domain(domain)),
            }
        } else if complaint <= now {
            warn!("not synchronised{}", self.hindrance());
        } else {
            return false;
        }
        self.complaint = Some(Instant::NEVER);
        true
    }

    fn hindrance(&self) -> &'static str {
        match self.report.state {
            SyncState::NoMaster if self.report.line_delays.iter().all(Option::is_none) => {
                ": no neighbour answers; every switch up to the sync master must support PTCP"
            }
            SyncState::NoMaster => ": no Sync frames arrive; check the master and `ptcp.domain`",
            SyncState::Locking => {
                ": the master's time jumped or varies too much; check `ptcp.window` and the stamps"
            }
            _ => "",
        }
    }

    pub fn describe(&self, status: &mut RoleStatus) {
        let report = &self.report;
        if !report.is_enabled {
            return;
        }
        status.details.insert("sync", report.state.label().to_owned());
        if report.master != MacAddress::default() {
            status.details.insert("sync_master", report.master.to_string());
        }
        if report.domain != Uuid::NIL {
            status.details.insert("sync_domain", show_domain(report.domain));
        }
        let mut add = |name, help, value: Option<f64>, port: Option<usize>| {
            let figure = value.map(|value| Figure::new(name, help, value));
            status.figures.extend(figure.map(|it| port.into_iter().fold(it, Figure::of_port)));
        };
        let seconds = |nanos: f64| nanos / 1e9;
        let help = "Whether the clock is the sync master's or follows it within its window";
        add("sync_locked", help, Some(report.is_synchronised.into()), None);
        let help = "How often the synchronised time was lost";
        add("sync_losses_total", help, Some(report.losses as f64), None);
        let help = "How far the clock was ahead of the master's time at the last Sync";
        add("sync_offset_seconds", help, report.rate.map(|_| seconds(report.offset)), None);
        let help = "The speed of the network's time over that of the host's clock";
        add("sync_rate_ratio", help, report.rate, None);
        for (port, delay) in report.line_delays.iter().enumerate() {
            let help = "How long a frame takes from the neighbour to this port";
            add("sync_line_delay_seconds", help, delay.map(|it| it.as_secs_f64()), Some(port));
        }
        for (port, residence) in report.residences.iter().enumerate() {
            let help = "How long the last Sync to leave this port had spent in the gateway";
            add("sync_residence_seconds", help, residence.map(seconds), Some(port));
        }
    }
}
