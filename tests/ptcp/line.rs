//! Stations in a line, each with a bad clock. Station `n` lies between links `l{n}` and `l{n+1}`.

use std::time::Duration;

use cyclegate::unstable::net::DropReason;
use cyclegate::unstable::profinet::wire::ptcp::{Body, Message};
use cyclegate::unstable::role::{Disturbance, RoleStatus};
use cyclegate::unstable::sim::{Captured, Oscillator, Side, Wire, World};

pub const US: Duration = Duration::from_micros(1);
pub const MS: Duration = Duration::from_millis(1);
pub const SECOND: Duration = Duration::from_secs(1);
/// That of 100 m of cable.
pub const CABLE: Duration = Duration::from_nanos(530);

pub const SLAVE: &str = "";
pub const ONE_STEP_SLAVE: &str = "one_step = true";
pub const MASTER: &str = r#"role = "master""#;
pub const ONE_STEP_MASTER: &str = r#"role = "master", one_step = true"#;
pub const BACKUP: &str = r#"role = "master", priority = "secondary""#;

pub fn relay(links: [usize; 2], ptcp: &str) -> String {
    let [first, second] = links;
    format!(
        r#"version = 1
[networks.line]
protocol = "profinet"
role = "relay"
interface = ["l{first}", "l{second}"]
ptcp = {{ {ptcp} }}
"#
    )
}

/// Neighbours are 100 ppm off in opposite directions, and no two clocks show the same time.
pub fn oscillator(number: usize) -> Oscillator {
    let size = 100_000 - 13 * (number as i32 / 2);
    Oscillator {
        offset: Duration::from_nanos(1_234_567_891 * number as u64 + 17),
        error_ppb: if number.is_multiple_of(2) { size } else { -size },
        stamp_resolution: Duration::from_nanos(8),
    }
}

/// The test program's allocator aborts it when a data plane allocates or frees.
pub fn forbidding_allocation(turn: &mut dyn FnMut()) {
    assert_no_alloc::assert_no_alloc(turn);
}

pub fn message(frame: &Captured) -> Option<Message> {
    Message::parse(&frame.bytes).ok()
}

pub fn is_sync(frame: &Captured) -> bool {
    matches!(message(frame), Some(Message { body: Body::Sync(_), .. }))
}

pub fn figure(status: &RoleStatus, name: &str, port: Option<usize>) -> Option<f64> {
    let port = port.map(|port| port.to_string());
    let mut figures = status.figures.iter();
    Some(figures.find(|it| it.name == name && it.labels.get("port") == port.as_ref())?.value)
}

/// The same numbers on every run.
pub struct Dice(pub u64);

impl Dice {
    pub fn below(&mut self, limit: u64) -> u64 {
        self.0 = self.0.wrapping_mul(6_364_136_223_846_793_005).wrapping_add(1);
        (self.0 >> 33) % limit
    }
}

pub struct Line {
    pub world: World,
    count: usize,
}

impl Line {
    /// Each station is given as the keys of its `ptcp` table.
    pub fn new(stations: &[&str]) -> Self {
        Self::with_links(stations, stations.len() + 1)
    }

    pub fn ring(stations: &[&str]) -> Self {
        Self::with_links(stations, stations.len())
    }

    fn with_links(stations: &[&str], links: usize) -> Self {
        let text = |number: usize| relay([number, (number + 1) % links], stations[number]);
        let mut world = World::without_peers(&text(0));
        world.gateway.oscillator = oscillator(0);
        for number in 1..stations.len() {
            world.add_station(World::config(&text(number)), oscillator(number));
        }
        world.set_all_wires(Wire { delay: CABLE, megabits: Some(100) });
        for number in 0..stations.len() {
            world.station(Self::side(number)).around_data_plane = forbidding_allocation;
        }
        Self { world, count: stations.len() }
    }

    pub fn side(number: usize) -> Side {
        number.checked_sub(1).map_or(Side::Gateway, Side::Other)
    }

    pub fn status(&mut self, number: usize) -> RoleStatus {
        self.world.station(Self::side(number)).status("line")
    }

    pub fn states(&mut self) -> Vec<String> {
        (0..self.count).map(|number| self.status(number).details["sync"].clone()).collect()
    }

    pub fn figure(&mut self, number: usize, name: &str, port: Option<usize>) -> Option<f64> {
        figure(&self.status(number), name, port)
    }

    pub fn losses(&mut self, number: usize) -> f64 {
        self.figure(number, "sync_losses_total", None).unwrap()
    }

    pub fn drops(&mut self, number: usize, reason: DropReason) -> u64 {
        self.world.station(Self::side(number)).stats("line").drops.of(reason)
    }

    pub fn set_powered(&mut self, number: usize, is_on: bool) {
        let (on, off) = (Disturbance::PowerOn { peer: 0 }, Disturbance::PowerOff { peer: 0 });
        self.world.station(Self::side(number)).disturb("line", if is_on { on } else { off });
    }

    pub fn time(&mut self, number: usize) -> Option<u64> {
        let now = self.world.now();
        self.world.station(Self::side(number)).network_time("line", now)
    }

    /// Runs until every station has the time, and gives how long that took.
    #[track_caller]
    pub fn synchronise(&mut self) -> Duration {
        let start = self.world.now();
        while !self.states().iter().all(|state| state == "master" || state == "synchronised") {
            assert!(self.world.now() - start < 20 * SECOND, "{:?}", self.states());
            self.world.run_for(20 * MS);
        }
        self.world.now() - start
    }

    /// The largest true difference between a station's time and the master's. Both must have one.
    #[track_caller]
    pub fn worst_error(&mut self, master: usize, slave: usize, duration: Duration) -> Duration {
        let (end, mut worst) = (self.world.now() + duration, 0);
        while self.world.now() < end {
            self.world.run_for(7 * MS);
            let (Some(wanted), Some(shown)) = (self.time(master), self.time(slave)) else {
                panic!("no time at {:?}: {:?}", self.world.now(), self.states());
            };
            worst = worst.max(wanted.abs_diff(shown));
        }
        Duration::from_nanos(worst)
    }
}
