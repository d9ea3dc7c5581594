//! The PROFINET bridge on two AF_XDP ports.

use std::os::fd::BorrowedFd;
use std::sync::mpsc::{self, Sender};

use cyclegate::unstable::config::Config;
use cyclegate::unstable::dataplane::{DataPlane, Request};
use cyclegate::unstable::gateway::{Attachment, arrange, compile};
use cyclegate::unstable::net::MacAddress;
use cyclegate::unstable::port::{Driver, Duty, Frame, FrameCache, Port, PortOpener, lab};
use cyclegate::unstable::role::{Seat, Station};
use cyclegate::unstable::time::SystemClock;
use libtest_mimic::Trial;

use crate::bench::*;
use crate::in_lab;

const RELAY: &str = r#"version = 1
[networks.line]
protocol = "profinet"
role = "relay"
interface = ["b", "c"]
"#;

pub fn all() -> Vec<Trial> {
    [("", false), ("_beside_time_stamps", true)]
        .map(|(suffix, wants_time_stamps)| {
            in_lab(format!("the_bridge_relays_without_a_copy{suffix}"), &[], move || {
                in_place(Duty { wants_time_stamps, ..UNLIMITED });
            })
        })
        .into()
}

/// Tells where in memory each frame lies as it passes. That a port sends from there is shown by
/// `a_frame_is_relayed_from_the_buffer_it_arrived_in`.
struct Watched {
    port: Box<dyn Port>,
    arrivals: Sender<usize>,
    departures: Sender<usize>,
}

impl Port for Watched {
    fn receive(&mut self, frames: &mut FrameCache, batch: &mut Vec<Frame>) {
        self.port.receive(frames, batch);
        batch.iter().for_each(|frame| self.arrivals.send(frame.as_ptr().addr()).unwrap());
    }

    fn send(&mut self, frame: Frame) -> Result<(), Frame> {
        self.departures.send(frame.as_ptr().addr()).unwrap();
        self.port.send(frame)
    }

    fn flush(&mut self, frames: &mut FrameCache) {
        self.port.flush(frames);
    }

    fn descriptors(&self) -> Vec<BorrowedFd<'_>> {
        self.port.descriptors()
    }
}

fn in_place(duty: Duty) {
    lab::add_veth_pair("c", "d").unwrap();
    let (config, pool) = (Config::parse("test", RELAY).unwrap(), pool_for(&["b", "c"]));
    let mut opener = PortOpener::new(pool.clone(), Driver::Xdp);
    let ((arrivals, arrived), (departures, departed)) = (mpsc::channel(), mpsc::channel());
    let ports = ["b", "c"].map(|name| -> Box<dyn Port> {
        let port = opener.open(name, duty).unwrap().port;
        Box::new(Watched { port, arrivals: arrivals.clone(), departures: departures.clone() })
    });
    let mac = MacAddress([0x02, 0, 0, 0, 0, 7]);
    let station = Station { mac, stored: None, wall_clock: SystemClock.origin(), seed: 0 };
    let role = config.networks[0].model.start(&station).unwrap();
    let attachment = Attachment { ports: ports.into(), role, pool: pool.clone() };
    // The control plane never runs, so the relay sends nothing of its own.
    let (lanes, _control_lanes) =
        arrange(&config, compile(&config, &[], &[]), vec![Seat::New(attachment)], 0);
    let (mut plane, _link) = DataPlane::new();
    plane.serve(&mut Request::Rearrange(Box::new(lanes)));

    let [mut from, mut to] = ["a", "d"].map(|name| End::open(name, Driver::Packet));
    for sent in [
        frame(STRANGER, IPV4, 0, 60),
        frame(STRANGER, IPV4, 0, 1514),
        tagged(&frame(STRANGER, PROFINET, 0x8000, 60), 0xC000),
        frame(MULTICAST, IPV4, 0, 200),
        frame(BROADCAST, 0x0806, 0, 60),
    ] {
        for _direction in 0..2 {
            from.send(&sent);
            let mut relayed = Vec::new();
            eventually("the frame is relayed", || {
                plane.turn(&SystemClock);
                relayed.extend(to.poll().iter().map(|frame| frame.to_vec()));
                !relayed.is_empty()
            });
            assert_eq!(relayed, std::slice::from_ref(&sent));
            assert_eq!(departed.try_iter().collect::<Vec<_>>(), [arrived.try_recv().unwrap()]);
            std::mem::swap(&mut from, &mut to);
        }
    }
}
