//! What the tests share: ports with their buffers, frames, and patient waiting.

use std::process::Command;
use std::time::{Duration, Instant};

use cyclegate::unstable::port::{
    BATCH, Driver, Duty, Frame, FrameCache, FramePool, OpenPort, PortOpener, buffers_needed,
};

pub const DRIVERS: [(&str, Driver); 2] = [("xdp", Driver::Xdp), ("packet", Driver::Packet)];
pub const UNLIMITED: Duty =
    Duty { background_limit: u32::MAX, is_in_line: false, wants_time_stamps: false };
/// Only a failing test waits this long.
pub const PATIENCE: Duration = Duration::from_secs(20);

pub const BROADCAST: [u8; 6] = [0xFF; 6];
pub const MULTICAST: [u8; 6] = [0x01, 0x11, 0x1E, 0, 0, 1];
pub const STRANGER: [u8; 6] = [0x02, 0, 0, 0, 0, 9];
pub const IPV4: u16 = 0x0800;
pub const PROFINET: u16 = 0x8892;
pub const POWERLINK: u16 = 0x88AB;

pub struct End {
    pub open: OpenPort,
    pub pool: FramePool,
    pub cache: FrameCache,
}

impl End {
    pub fn open(interface: &str, driver: Driver) -> Self {
        Self::with_duty(interface, driver, UNLIMITED)
    }

    pub fn limited(interface: &str, driver: Driver, background_limit: u32) -> Self {
        Self::with_duty(interface, driver, Duty { background_limit, ..UNLIMITED })
    }

    pub fn with_duty(interface: &str, driver: Driver, duty: Duty) -> Self {
        let pool = FramePool::new(buffers_needed(interface, duty) + 512).unwrap();
        Self::new(PortOpener::new(pool.clone(), driver).open(interface, duty).unwrap(), &pool)
    }

    pub fn new(open: OpenPort, pool: &FramePool) -> Self {
        Self { open, pool: pool.clone(), cache: FrameCache::new(pool.clone()) }
    }

    pub fn queue(&mut self, bytes: &[u8]) {
        let mut frame = self.cache.take().expect("a free buffer");
        frame.buffer()[..bytes.len()].copy_from_slice(bytes);
        frame.set_len(bytes.len());
        assert!(self.open.port.send(frame).is_ok(), "the port refused a frame");
    }

    pub fn flush(&mut self) {
        self.open.port.flush(&mut self.cache);
    }

    pub fn send(&mut self, bytes: &[u8]) {
        self.queue(bytes);
        self.flush();
    }

    pub fn poll(&mut self) -> Vec<Frame> {
        let mut batch = Vec::new();
        self.open.port.receive(&mut self.cache, &mut batch);
        self.flush();
        assert!(batch.len() <= BATCH);
        batch
    }

    /// Waits for at least this many frames.
    pub fn receive(&mut self, count: usize) -> Vec<Vec<u8>> {
        let mut received = Vec::new();
        eventually("the frames arrive", || {
            received.extend(self.poll().iter().map(|frame| frame.to_vec()));
            received.len() >= count
        });
        received
    }

    /// Asserts that this frame is the next to reach the peer, and arrives unchanged.
    pub fn reaches(&mut self, peer: &mut Self, frame: &[u8]) {
        self.send(frame);
        assert_eq!(peer.receive(1), [frame]);
    }

    pub fn kernel_drops(&mut self) -> u64 {
        self.open.monitor.sample().kernel_drops
    }
}

pub fn pool_for(interfaces: &[&str]) -> FramePool {
    FramePool::new(
        interfaces.iter().map(|name| buffers_needed(name, UNLIMITED)).sum::<usize>() + 512,
    )
    .unwrap()
}

/// A frame whose payload starts with `first_word`, and differs with its length.
pub fn frame(destination: [u8; 6], ether_type: u16, first_word: u16, len: usize) -> Vec<u8> {
    let source = [0x02, 0, 0, 0, 0, 1];
    let mut frame =
        [&destination[..], &source, &ether_type.to_be_bytes(), &first_word.to_be_bytes()].concat();
    frame.extend((frame.len()..len).map(|at| (at * 7 + len) as u8));
    frame
}

pub fn cyclic(number: u16) -> Vec<u8> {
    frame(MULTICAST, POWERLINK, number, 60)
}

pub fn tagged(frame: &[u8], control: u16) -> Vec<u8> {
    [&frame[..12], &[0x81, 0x00], &control.to_be_bytes(), &frame[12..]].concat()
}

#[track_caller]
pub fn eventually(what: &str, mut holds: impl FnMut() -> bool) {
    let deadline = Instant::now() + PATIENCE;
    while !holds() {
        assert!(Instant::now() < deadline, "gave up waiting until {what}");
        std::thread::sleep(Duration::from_micros(50));
    }
}

/// Runs a command line in the calling thread's namespace, and returns its output.
pub fn run(line: &str) -> String {
    let mut words = line.split(' ');
    let output = Command::new(words.next().unwrap()).args(words).output().unwrap();
    assert!(output.status.success(), "{line}: {}", String::from_utf8_lossy(&output.stderr));
    String::from_utf8(output.stdout).unwrap()
}

pub fn wait_until_running(interfaces: &[&str]) {
    for interface in interfaces {
        let show = format!("ip link show dev {interface}");
        eventually("the link is up", || run(&show).contains("state UP"));
    }
}
