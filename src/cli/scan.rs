//! `cyclegate scan`

use std::hash::{BuildHasher, RandomState};
use std::io::{self, Write};
use std::time::Duration;

use super::failure::tell;
use super::{Failure, flags, table};
use crate::config::Config;
use crate::net::ethernet::MIN_FRAME_LEN;
use crate::net::ip::IpSettings;
use crate::net::{EthernetFrame, MacAddress};
use crate::port::probe::Probe;
use crate::survey::scan::{Options, Report, Scanner};
use crate::time::{Clock, SystemClock};

/// A cycle may last a second, and a shorter silence proves nothing.
const SHORTEST_PATIENCE: Duration = Duration::from_millis(1500);
const LONGEST_PATIENCE: Duration = Duration::from_secs(3600);
const LINK_PATIENCE: Duration = Duration::from_secs(5);
const LINK_INTERVAL: Duration = Duration::from_millis(50);

#[derive(Clone, Copy, PartialEq, Eq, clap::ValueEnum)]
enum Protocol {
    Profinet,
    Powerlink,
    Type22,
}

#[derive(clap::Args)]
pub struct Arguments {
    /// The interface that the network is plugged into
    #[arg(value_name = "IF")]
    interface: String,
    /// What the network runs
    #[arg(long, value_name = "P")]
    protocol: Protocol,
    /// How long to listen for a managing node, or on PROFINET for answers
    #[arg(long, value_name = "N", default_value = "2", value_parser = patience)]
    seconds: Duration,
    /// The gateway's own address on a PROFINET network, or on one of Type 22 over UDP [default: a
    /// free one of the devices' subnet]
    #[arg(long, value_name = "ADDR/PREFIX", value_parser = address)]
    address: Option<IpSettings>,
    /// The port of Type 22 over UDP [default: 49222]
    #[arg(long, value_name = "PORT", value_parser = udp_port)]
    udp_port: Option<u16>,
}

fn patience(text: &str) -> Result<Duration, &'static str> {
    let seconds = Some(flags::seconds(text)?);
    let seconds = seconds.filter(|it| (SHORTEST_PATIENCE..=LONGEST_PATIENCE).contains(it));
    seconds.ok_or("listen for 1.5 to 3600 seconds, as a running network may be silent for one")
}

fn address(text: &str) -> Result<IpSettings, &'static str> {
    let parts = text.split_once('/').and_then(|(a, b)| Some((a.parse().ok()?, b.parse().ok()?)));
    let (address, prefix_len) = parts.ok_or("write it with its prefix, such as 192.168.0.1/24")?;
    IpSettings::new(address, prefix_len, None)
}

fn udp_port(text: &str) -> Result<u16, &'static str> {
    let port = text.parse().ok().filter(|port| crate::type22::is_udp_port(*port));
    port.ok_or("write a port from 1024 to 65535, but not SafetyNET p's 40000")
}

pub fn main(arguments: Arguments) -> Result<(), Failure> {
    let Arguments { interface, protocol, seconds: patience, address, udp_port } = arguments;
    if udp_port.is_some() && protocol != Protocol::Type22 {
        return Err(Failure::Usage("--udp-port is for Type 22; remove it".into()));
    }
    if address.is_some() && protocol == Protocol::Powerlink {
        return Err(Failure::Usage("a POWERLINK scan needs no --address; remove it".into()));
    }
    let mut probe = Probe::open(&interface).map_err(|error| Failure::Failed(error.to_string()))?;
    let no_link = || Failure::Failed(format!("{interface} has no link; check the cable"));
    // A network behind a link that is still coming up would seem silent.
    let give_up = SystemClock.now() + LINK_PATIENCE;
    while !probe.has_link() {
        (SystemClock.now() < give_up)
            .then(|| std::thread::sleep(LINK_INTERVAL))
            .ok_or_else(no_link)?;
    }

    let (mac, seed) = (MacAddress(probe.mac()), RandomState::new().hash_one(&interface));
    let (options, now) = (Options { mac, patience, address, udp_port, seed }, SystemClock.now());
    let mut scanner: Box<dyn Scanner> = match protocol {
        Protocol::Profinet => Box::new(crate::profinet::scan::Scan::new(options, now)),
        Protocol::Powerlink => Box::new(crate::powerlink::scan::Scan::new(options, now)),
        Protocol::Type22 => Box::new(crate::type22::scan::Scan::new(options, now)),
    };
    tell(format_args!("scanning on {interface}"));
    run(&mut *scanner, &mut probe).ok_or_else(no_link)?;
    print(scanner.report(&interface), &interface)
}

/// Gives up when the link goes down, as silence then says nothing.
fn run(scanner: &mut dyn Scanner, probe: &mut Probe) -> Option<()> {
    let (mut due, mut link_due) = (SystemClock.now(), SystemClock.now());
    loop {
        let mut outgoing = Vec::new();
        let mut send = |frame: &[u8]| outgoing.push(frame.to_vec());
        for frame in probe.receive((due - SystemClock.now()).min(LINK_INTERVAL)) {
            if let Ok(frame) = EthernetFrame::parse(&frame) {
                scanner.on_frame(&frame, SystemClock.now(), &mut send);
            }
        }
        if link_due <= SystemClock.now() {
            link_due = probe.has_link().then(|| SystemClock.now() + LINK_INTERVAL)?;
        }
        let next = scanner.poll(SystemClock.now(), &mut send);
        for mut frame in outgoing {
            frame.resize(frame.len().max(MIN_FRAME_LEN), 0);
            probe.send(&frame);
        }
        let Some(next) = next else { return Some(()) };
        due = next;
    }
}

/// What was found goes ahead of the draft as a comment, so that the output is one valid file.
fn print(Report { stations, notes, drafts }: Report, interface: &str) -> Result<(), Failure> {
    notes.iter().for_each(|note| tell(format_args!("note: {note}")));
    if stations.is_empty() {
        return Err(Failure::Failed(format!(
            "nothing answered on {interface}; check the cable, the devices' power and --protocol"
        )));
    }
    let (mut found, mut out) = (Vec::new(), io::stdout().lock());
    table::write(&mut found, Report::COLUMNS, stations)?;
    writeln!(out, "# Found on {}:\n#", interface.escape_debug())?;
    String::from_utf8_lossy(&found).lines().try_for_each(|line| writeln!(out, "# {line}"))?;

    let parse = |draft: &String| Config::parse("the draft", draft);
    let is_flawless = |draft: &&String| parse(draft).is_ok_and(|it| it.warnings.list.is_empty());
    let accepted = || drafts.iter().find(|draft| parse(draft).is_ok());
    let Some(draft) = drafts.iter().find(is_flawless).or_else(accepted).or(drafts.first()) else {
        return Err(Failure::Failed("none of these stations can be put into a draft".into()));
    };
    write!(out, "\n{draft}")?;
    parse(draft).map(drop).map_err(|problems| {
        tell(problems);
        Failure::Failed("the gateway cannot run this network as it is; mend the draft".into())
    })
}
