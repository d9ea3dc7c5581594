//! The key `ptcp` of a network's table. A controller's PDSyncData gives the same settings.

use std::ops::RangeInclusive;
use std::time::Duration;

use crate::profinet::wire::ptcp::Quality;
use crate::profinet::wire::uuid::Uuid;
use crate::settings::{Item, Section};

/// Of a master whose file names none.
const DEFAULT_DOMAIN: Uuid = Uuid::new(0x7B1D5C0E_93A4_4F62_8E07_C2A96D41F358);
const INTERVALS: RangeInclusive<Duration> = Duration::from_millis(10)..=Duration::from_secs(1);
const WINDOWS: RangeInclusive<Duration> = Duration::from_nanos(100)..=Duration::from_millis(10);
const PRIMARY: u8 = 1;
const SECONDARY: u8 = 2;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct SyncSettings {
    /// What it offers in the election. A slave offers nothing.
    pub master: Option<Quality>,
    /// A slave without one joins the first that it hears.
    pub domain: Option<Uuid>,
    pub interval: Duration,
    /// The intervals without a Sync after which the time is lost. Zero is for never.
    pub timeout_factor: u16,
    /// The same for accepting another master, or becoming one.
    pub takeover_factor: u16,
    /// How long a new master gives way to a better one.
    pub startup_time: Duration,
    /// The offset up to which it is synchronised. Without one, the kind of time stamps decides.
    pub window: Option<Duration>,
    /// Frames carry their own time of leaving, and no follow-up is made.
    pub one_step: bool,
}

impl SyncSettings {
    pub const SLAVE: Self = Self {
        master: None,
        domain: None,
        interval: Duration::from_millis(30),
        timeout_factor: 6,
        takeover_factor: 2,
        startup_time: Duration::from_secs(10),
        window: None,
        one_step: false,
    };

    /// Reads the key `ptcp` of a network's table.
    pub fn read(network: &Section<'_>) -> Option<Self> {
        let item = network.optional("ptcp")?;
        let Some(section) = item.section() else { return Some(Self::SLAVE) };
        let role = section.optional("role");
        let is_master = role.and_then(|item| item.choice(&[("slave", false), ("master", true)]));
        let priority = section.optional("priority").and_then(|item| match is_master {
            Some(true) => item.choice(&[("primary", PRIMARY), ("secondary", SECONDARY)]),
            _ => {
                item.reject("only a master has a priority", "add `role = \"master\"`, or remove it")
            }
        });
        let duration = |key, range| section.optional(key).and_then(|item| item.duration(range));
        let slave = Self {
            domain: section.optional("domain").and_then(|item| read_domain(&item)),
            interval: duration("interval", INTERVALS).unwrap_or(Self::SLAVE.interval),
            window: duration("window", WINDOWS),
            one_step: section.optional("one_step").and_then(|it| it.boolean()).unwrap_or(false),
            ..Self::SLAVE
        };
        section.reject_unknown_keys();
        Some(match is_master {
            Some(true) => slave.into_master(priority.unwrap_or(PRIMARY)),
            _ => slave,
        })
    }

    /// For the simulated peer on the link of this port. A slave's first peer is its master.
    pub fn for_peer(&self, port: usize) -> Self {
        let slave = Self { master: None, takeover_factor: Self::SLAVE.takeover_factor, ..*self };
        if port == 0 && self.master.is_none() { slave.into_master(PRIMARY) } else { slave }
    }

    fn into_master(self, priority1: u8) -> Self {
        // The defaults of 4.4.1.4.7 to 4.4.1.4.10, but that the accuracy is unknown.
        let (priority2, class, accuracy) = (0xFF, 0x0D, 0xFE);
        let quality = Quality { active: false, priority1, priority2, class, accuracy, variance: 0 };
        Self { master: Some(quality), domain: Some(self.own_domain()), takeover_factor: 3, ..self }
    }

    /// The domain that it serves as a master.
    pub(super) fn own_domain(&self) -> Uuid {
        self.domain.unwrap_or(DEFAULT_DOMAIN)
    }

    pub(super) fn timeout(&self) -> Duration {
        self.intervals(self.timeout_factor)
    }

    pub(super) fn takeover(&self) -> Duration {
        self.intervals(self.takeover_factor).min(self.timeout())
    }

    fn intervals(&self, factor: u16) -> Duration {
        if factor == 0 { Duration::MAX } else { self.interval.saturating_mul(factor.into()) }
    }
}

fn read_domain(item: &Item<'_>) -> Option<Uuid> {
    let text = item.text()?;
    let digits = u128::from_str_radix(&text.replace('-', ""), 16).ok().filter(|value| *value != 0);
    let domain = digits.map(Uuid::new).filter(|it| show_domain(*it).eq_ignore_ascii_case(text));
    domain.or_else(|| {
        let example = show_domain(DEFAULT_DOMAIN);
        let fix = format!(
            "write a UUID such as \"{example}\"; a slave without `domain` shows the one that it \
             hears in its status"
        );
        item.reject("this is not the UUID of a sync domain", fix)
    })
}

pub(super) fn show_domain(domain: Uuid) -> String {
    let digits = format!("{:032x}", u128::from_be_bytes(domain.0));
    [0..8, 8..12, 12..16, 16..20, 20..32].map(|group| &digits[group]).join("-")
}
