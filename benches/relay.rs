//! A device with two ports relays a full link of 100 Mbit/s, in the shortest frames, while it keeps
//! up its own connection. It runs over veth with AF_XDP, so it needs root.
//!
//! The PLC and the sender share the link to the first port; the receiver is behind the second.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::{Duration, Instant};

use cyclegate::unstable::config::{Config, Runtime};
use cyclegate::unstable::gateway::{Gateway, Links, Options, choose_core, keep_off};
use cyclegate::unstable::port::{
    BATCH, Driver, Duty, FrameCache, FramePool, OpenPort, PortOpener, buffers_needed, idle, lab,
};
use cyclegate::unstable::sim::peers_of;

const CONFIG: &str = r#"version = 1
[networks.line]
protocol = "profinet"
role = "device"
interface = ["first", "second"]
station_name = "cyclegate"
# Above the default, only because the sender catches up faster than a real link could.
background_limit = 250_000
signals.setpoint = { type = "u32" }
[[routes]]
from = "line.setpoint"
to = "line.count"
"#;
/// Between two other stations, and of a class that the storm limit applies to.
const HEADER: [u8; 14] = [2, 0, 0, 0, 0, 0xB, 2, 0, 0, 0, 0, 0xA, 0x08, 0x00];
/// 64 octets with the check sequence.
const FRAME_LEN: usize = 60;
/// A full link carries 148,810, and the mean must not fall below that for a late last frame.
const FULL_LINK: u64 = 149_000;
/// After a stall of its own the sender makes up for every frame, at this many times the rate.
const HURRY: f64 = 1.5;
const LONGEST_BURST: f64 = 256.0;
const NAP: Duration = Duration::from_micros(50);
const PATIENCE: Duration = Duration::from_secs(60);

fn main() {
    // `cargo test` runs a benchmark without this flag, only to see that it works.
    let measuring = std::env::args().any(|argument| argument == "--bench");
    let (rate, count) = if measuring { (FULL_LINK, 10 * FULL_LINK) } else { (2000, 1000) };
    match lab::in_private_namespace(|| measure(rate, count, measuring)) {
        Ok(lost) => assert!(measuring || lost == 0, "frames were lost"),
        Err(error) => println!("The relay benchmark was not run: {error}"),
    }
}

/// Returns how many frames were lost.
fn measure(rate: u64, count: u64, spin: bool) -> u64 {
    lab::add_veth_pair("ahead", "first").unwrap();
    lab::add_veth_pair("second", "behind").unwrap();
    let config = Config::parse("bench", CONFIG).unwrap();
    let mut plc = peers_of(&config, |_| true);
    plc.networks.truncate(1);
    plc.networks[0].interfaces = vec!["ahead".to_owned()];

    let (mut sender, mut receiver) =
        (End::open("ahead", Driver::Packet), End::open("behind", Driver::Xdp));
    let core = choose_core(&Runtime::default()).unwrap().filter(|_| spin);
    let gateway = start(config, Options { spin, core, ..Options::default() });
    keep_off(core);
    let _plc = start(plc, Options::default());
    let began = Instant::now();
    while !gateway.snapshot().is_ready() {
        assert!(began.elapsed() < PATIENCE, "{}", gateway.snapshot().why_not_ready());
        receiver.receive();
        std::thread::sleep(Duration::from_millis(10));
    }

    let before = gateway.snapshot();
    let took = offer(rate, count, &mut sender, &mut receiver);
    let (count, ended) = (sender.frames, Instant::now());
    let patience = if spin { Duration::from_secs(1) } else { PATIENCE };
    while receiver.frames < count && ended.elapsed() < patience
        || gateway.snapshot().data_plane_seen < ended + Duration::from_millis(100)
    {
        assert!(!gateway.has_failed());
        receiver.receive();
        std::thread::sleep(NAP);
    }
    let after = gateway.snapshot();
    let [before, after] = [&before, &after].map(|snapshot| &snapshot.networks[0]);

    let (lost, seconds) = (count - receiver.frames, took.as_secs_f64());
    let earlier = BTreeMap::from_iter(before.drops());
    let mut drops = BTreeMap::from_iter(after.drops());
    drops.iter_mut().for_each(|(reason, count)| *count -= earlier[reason]);
    drops.retain(|_, count| *count > 0);
    let [losses_before, losses] =
        [before, after].map(|network| network.control.status.peers[0].losses);
    println!(
        "Relay of 64-octet frames in {} mode, aiming at {rate} a second",
        after.ports[0].driver
    );
    println!("offered     {count} in {seconds:.3} s, {:.0} a second", count as f64 / seconds);
    println!("relayed     {}", receiver.frames);
    println!("lost        {lost}");
    println!("  sender    {}", sender.drops());
    println!("  gateway   {} of all its frames {drops:?}", drops.values().sum::<u64>());
    println!("  receiver  {}", receiver.drops());
    match losses - losses_before {
        0 if after.is_ready() => println!("connection  stayed up"),
        times => println!("connection  was lost {times} times"),
    }
    lost
}

fn start(config: Config, options: Options) -> Gateway {
    let links = Links::open(&config, Driver::Xdp).unwrap();
    Gateway::start(Arc::new(config), links, options).unwrap()
}

/// Naps whenever it is not behind, since the PLC needs the same core.
fn offer(rate: u64, count: u64, sender: &mut End, receiver: &mut End) -> Duration {
    idle::minimize_timer_slack();
    let (began, mut credit) = (Instant::now(), 0.0);
    let mut credited = Duration::ZERO;
    while sender.frames < count && credited < PATIENCE {
        let frames_in = |time: Duration| time.as_secs_f64() * rate as f64;
        let (now, before) = (began.elapsed(), credited);
        credit = f64::min(credit + frames_in(now - before) * HURRY, LONGEST_BURST);
        credited = now;
        let arrears = (frames_in(now) as u64).min(count) - sender.frames;
        let burst = arrears.min(credit as u64).min(BATCH as u64);
        sender.send(burst);
        credit -= burst as f64;
        receiver.receive();
        if burst < BATCH as u64 {
            std::thread::sleep(NAP);
        }
    }
    began.elapsed()
}

struct End {
    open: OpenPort,
    cache: FrameCache,
    /// Sent or received.
    frames: u64,
    last_number: Option<u64>,
}

impl End {
    fn open(interface: &str, driver: Driver) -> Self {
        let duty = Duty { background_limit: u32::MAX, is_in_line: true, wants_time_stamps: false };
        let pool = FramePool::new(buffers_needed(interface, duty) + 512).unwrap();
        let open = PortOpener::new(pool.clone(), driver).open(interface, duty).unwrap();
        Self { open, cache: FrameCache::new(pool), frames: 0, last_number: None }
    }

    fn send(&mut self, count: u64) {
        for _ in 0..count {
            let mut frame = self.cache.take().unwrap();
            frame.set_len(FRAME_LEN);
            frame[..HEADER.len()].copy_from_slice(&HEADER);
            frame[HEADER.len()..][..8].copy_from_slice(&self.frames.to_be_bytes());
            self.frames += u64::from(self.open.port.send(frame).is_ok());
        }
        self.open.port.flush(&mut self.cache);
    }

    fn receive(&mut self) {
        let mut batch = Vec::with_capacity(BATCH);
        loop {
            self.open.port.receive(&mut self.cache, &mut batch);
            if batch.is_empty() {
                return self.open.port.flush(&mut self.cache);
            }
            for frame in batch.drain(..) {
                if let Some(payload) = frame.strip_prefix(&HEADER) {
                    let number = payload.first_chunk().copied().map(u64::from_be_bytes);
                    assert!(number > self.last_number, "a frame came twice or out of order");
                    (self.frames, self.last_number) = (self.frames + 1, number);
                }
                self.cache.recycle(frame);
            }
        }
    }

    fn drops(&mut self) -> u64 {
        self.open.monitor.sample().kernel_drops
    }
}
