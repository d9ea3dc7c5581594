//! `scan` beside simulated plants. A draft counts when a gateway runs the same plant from it.

mod powerlink;
mod profinet;
mod type22;

use std::time::Duration;

use cyclegate::unstable::config::Config;
use cyclegate::unstable::net::{EthernetFrame, MacAddress};
use cyclegate::unstable::sim::{Side, World, peers_of};
use cyclegate::unstable::survey::scan::{Options, Report, Scanner};
use cyclegate::unstable::time::Instant;

const SCANNER: Side = Side::Other(usize::MAX);
const MAC: MacAddress = MacAddress([2, 9, 9, 9, 9, 9]);
const OPTIONS: Options =
    Options { mac: MAC, patience: Duration::from_secs(2), address: None, udp_port: None, seed: 7 };
const LINK: &str = "eth2";

fn peers(toml: &str) -> Config {
    peers_of(&World::config(toml), |_| true)
}

/// The peers of a configuration, without its gateway.
fn idle(toml: &str) -> World {
    World::with_peers(peers_of(&World::config(toml), |_| false), peers(toml))
}

fn running(toml: &str) -> World {
    let mut world = World::new(toml);
    world.run_until_ready();
    world
}

struct Outcome {
    report: Report,
    /// With the times at which they left.
    sent: Vec<(Instant, Vec<u8>)>,
}

impl Outcome {
    fn draft(&self) -> &str {
        let is_flawless =
            |it: &&String| Config::parse("draft", it).is_ok_and(|it| it.warnings.list.is_empty());
        self.report.drafts.iter().find(is_flawless).unwrap_or_else(|| {
            let problems = self.report.drafts.first().map(|it| Config::parse("draft", it).err());
            panic!(
                "no draft is accepted: {:#?}\n{}",
                self.report,
                problems.flatten().map_or(String::new(), |it| it.to_string())
            )
        })
    }

    fn column(&self, column: usize) -> Vec<&str> {
        self.report.stations.iter().map(|row| &row[column][..]).collect()
    }

    #[track_caller]
    fn assert_notes(&self, part: &str) {
        assert!(self.report.notes.iter().any(|it| it.contains(part)), "{:#?}", self.report.notes);
    }

    #[track_caller]
    fn assert_drafts(&self, part: &str) {
        assert!(self.draft().contains(part), "`{part}` is not in:\n{}", self.draft());
    }

    /// Runs the draft as the gateway of that plant's peers.
    fn commission(&self, toml: &str) -> World {
        let mut world = World::with_peers(World::config(self.draft()), peers(toml));
        world.run_until_ready();
        world
    }
}

fn scan(world: &mut World, link: &str, scanner: impl Scanner) -> Outcome {
    scan_while(world, link, scanner, |_| {})
}

/// `meanwhile` is called before each step.
fn scan_while(
    world: &mut World,
    link: &str,
    mut scanner: impl Scanner,
    mut meanwhile: impl FnMut(&mut World),
) -> Outcome {
    world.clear_captures();
    let (mut sent, limit) = (Vec::new(), world.now() + Duration::from_secs(150));
    loop {
        meanwhile(world);
        let (now, before) = (world.now(), sent.len());
        let mut send = |frame: &[u8]| sent.push((now, frame.to_vec()));
        for frame in world.take_capture(link).iter().filter(|frame| frame.from != SCANNER) {
            if let Ok(frame) = EthernetFrame::parse(&frame.bytes) {
                scanner.on_frame(&frame, now, &mut send);
            }
        }
        let due = scanner.poll(now, &mut send);
        world.clear_captures();
        sent[before..].iter().for_each(|(_, frame)| world.inject(link, SCANNER, frame));
        let Some(due) = due else { return Outcome { report: scanner.report(LINK), sent } };
        assert!(now < due && due < limit, "the scan does not end");
        world.run_for((due - now).min(Duration::from_millis(1)));
    }
}

/// Sends each frame of the plant's again with one octet changed, as a failing device might.
fn garble(random: &mut u64) -> impl FnMut(&mut World) {
    move |world| {
        let frames = world.capture(LINK).iter().filter(|frame| frame.from != SCANNER);
        for mut bytes in frames.map(|frame| frame.bytes.clone()).collect::<Vec<_>>() {
            *random = random.wrapping_mul(6_364_136_223_846_793_005).wrapping_add(1);
            let at = 6 + (*random >> 33) as usize % (bytes.len() - 6).min(200);
            bytes[at] = (*random >> 20) as u8;
            world.inject(LINK, Side::Peers, &bytes);
        }
    }
}
