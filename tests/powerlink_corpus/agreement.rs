//! Compares what our parser makes of a capture with what tshark does.

use std::collections::BTreeSet;
use std::path::Path;

use cyclegate::unstable::net::{DropReason, EthernetFrame};
use cyclegate::unstable::powerlink::wire::sdo::{Command, Sdo};
use cyclegate::unstable::powerlink::wire::{ETHERTYPE, Message, Packet, flag};

use crate::tshark;

/// tshark's names without `epl.`, and our values.
type Fields = Vec<(&'static str, u64)>;

macro_rules! fields {
    ($($name:literal => $value:expr),* $(,)?) => { vec![$(($name, u64::from($value))),*] };
}

/// Returns the number of POWERLINK frames.
pub fn check(capture: &Path) -> usize {
    let frames = tshark::frames(capture);
    let parsed = |(row, place): (&Vec<String>, &String)| {
        let frame = &frames[row[0].parse::<usize>().unwrap() - 1];
        parse(frame).unwrap_or_else(|reason| panic!("{place}: {reason:?}"))
    };
    let numbers = tshark::fields(capture, "epl || eth.type == 0x88ab", &["frame.number"]);
    let places: Vec<String> =
        numbers.iter().map(|row| format!("{} frame {}", capture.display(), row[0])).collect();
    let ours: Vec<Fields> = numbers.iter().zip(&places).map(parsed).collect();

    let names: BTreeSet<&str> = ours.iter().flatten().map(|(name, _)| *name).collect();
    let full_names: Vec<String> = names.iter().map(|name| format!("epl.{name}")).collect();
    let full_names: Vec<&str> = full_names.iter().map(String::as_str).collect();
    let names: Vec<&str> = names.into_iter().collect();
    let theirs = tshark::fields(capture, "epl", &full_names);
    assert_eq!(theirs.len(), ours.len(), "{}", capture.display());
    for ((ours, theirs), place) in ours.iter().zip(&theirs).zip(&places) {
        for (name, value) in ours {
            let column = names.binary_search(name).unwrap();
            assert_eq!(value.to_string(), theirs[column], "{place}: {name}");
        }
    }
    ours.len()
}

fn parse(bytes: &[u8]) -> Result<Fields, DropReason> {
    let frame = EthernetFrame::parse(bytes)?;
    if frame.header.ethertype != ETHERTYPE {
        // Over UDP the same octets follow the datagram's header, with no node IDs in them.
        let udp_header = usize::from(frame.payload[0] & 0x0F) * 4;
        return Ok(message_fields(Packet::parse(&frame.payload[udp_header + 8..])?.message));
    }
    let packet = Packet::of(&frame)?;
    let addresses = fields!["src" => packet.source, "dest" => packet.destination];
    Ok([addresses, message_fields(packet.message)].concat())
}

fn message_fields(message: Message<'_>) -> Fields {
    let has = |flags: u8, flag: u8| flags & flag != 0;
    match message {
        Message::Soc(soc) => fields!["mtyp" => 1_u8, "soc.relativetime" => soc.relative_micros],
        Message::Preq(preq) => fields![
            "preq.rd" => preq.is_ready(),
            "preq.ea" => has(preq.header.flags, flag::EXCEPTION_ACKNOWLEDGE),
            "preq.pdov" => preq.header.version,
            "preq.size" => preq.payload.len() as u64,
        ],
        Message::Pres(pres) => fields![
            "pres.stat" => pres.header.state.0,
            "pres.rd" => pres.is_ready(),
            "pres.en" => has(pres.header.flags, flag::EXCEPTION_NEW),
            "pres.rs" => pres.header.requests.count(),
            "pres.pdov" => pres.header.version,
            "pres.size" => pres.payload.len() as u64,
        ],
        Message::Soa(soa) => {
            let mut all = fields![
                "soa.stat" => soa.state.0,
                "soa.svid" => soa.service.0,
                "soa.svtg" => soa.target,
                "soa.eplv" => soa.version,
            ];
            if soa.service.0 == 2 {
                all.extend(fields![
                    "soa.er" => has(soa.flags, flag::EXCEPTION_RESET),
                    "soa.ea" => has(soa.flags, flag::EXCEPTION_ACKNOWLEDGE),
                ]);
            }
            all
        }
        Message::AsyncInvite(invite) => {
            fields!["mtyp" => 13_u8, "asnd.svid" => invite.service.0, "asnd.svtg" => invite.target]
        }
        Message::ActiveManagingNode => fields!["mtyp" => 7_u8],
        Message::Ident(ident) => fields![
            "asnd.ires.state" => ident.state.0,
            "asnd.ires.rs" => ident.requests.count(),
            "asnd.ires.features" => ident.features.get(),
            "asnd.ires.mtu" => ident.mtu.get(),
            "asnd.ires.pollinsize" => ident.preq_limit.get(),
            "asnd.ires.polloutsizes" => ident.pres_limit.get(),
            "asnd.ires.resptime" => ident.response_nanos.get(),
            "asnd.ires.devicetype" => ident.identity[0].get() & 0xFFFF,
            "asnd.ires.vendorid" => ident.identity[1].get(),
            "asnd.ires.productcode" => ident.identity[2].get(),
            "asnd.ires.revisionno" => ident.identity[3].get(),
            "asnd.ires.serialno" => ident.identity[4].get(),
            "asnd.ires.confdate" => ident.configuration_stamp[0].get(),
            "asnd.ires.conftime" => ident.configuration_stamp[1].get(),
        ],
        Message::Status(status) => {
            let mut all = fields![
                "asnd.sres.stat" => status.header.state.0,
                "asnd.sres.rs" => status.header.requests.count(),
                "asnd.sres.en" => has(status.header.flags, flag::EXCEPTION_NEW),
                "asnd.sres.ec" => has(status.header.flags, flag::EXCEPTION_CLEAR),
                "asnd.res.seb.bit0" => has(status.header.error_register, 1),
            ];
            if let Some(entry) = status.entries().next() {
                all.extend(fields!["asnd.sres.el.entry.code" => entry.code.get()]);
            }
            all
        }
        Message::Command(command) => fields!["asnd.nmtcommand.cid" => command.0],
        Message::Sdo(sdo) => sdo_fields(sdo),
        Message::Request(request) => fields![
            "asnd.nmtrequest.rcid" => request.command.0,
            "asnd.nmtrequest.rct" => request.target,
        ],
        Message::Sync(response) => fields![
            "asnd.syncresponse.latency" => response.latency_nanos.get(),
            "asnd.syncresponse.delay.station" => response.node.get(),
            "asnd.syncresponse.delay" => response.delay_nanos.get(),
            "asnd.syncresponse.pres.fst" => response.pres_nanos[0].get(),
        ],
        Message::OtherService => fields!["mtyp" => 6_u8],
    }
}

fn sdo_fields(Sdo { receive, send, command }: Sdo<'_>) -> Fields {
    let mut all = fields![
        "asnd.sdo.seq.receive.con" => receive.0 as u8,
        "asnd.sdo.seq.receive.sequence.number" => receive.1.0,
        "asnd.sdo.seq.send.con" => send.0 as u8,
        "asnd.sdo.seq.send.sequence.number" => send.1.0,
    ];
    let Some(command) = command else { return all };
    all.extend(fields![
        "asnd.sdo.cmd.transaction.id" => command.transaction,
        "asnd.sdo.cmd.response" => command.has(Command::RESPONSE),
        "asnd.sdo.cmd.abort" => command.has(Command::ABORT),
    ]);
    // Of an empty response, tshark shows no more.
    if !command.segment.is_empty() {
        all.extend(fields![
            "asnd.sdo.cmd.command.id" => command.id,
            "asnd.sdo.cmd.segment.size" => command.segment.len() as u64,
        ]);
    }
    let names_object = command.flags == 0
        && matches!(command.id, Command::READ_BY_INDEX | Command::WRITE_BY_INDEX);
    if let Some((object, _)) = Command::object_in(command.segment).filter(|_| names_object) {
        all.extend(fields!["asnd.sdo.cmd.data.index" => object.index]);
        // For a simple variable, tshark leaves it out.
        if object.sub_index != 0 {
            all.extend(fields!["asnd.sdo.cmd.data.subindex" => object.sub_index]);
        }
    }
    all
}
