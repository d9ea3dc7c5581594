//! `cyclegate read`

use std::io::{self, BufWriter, Write};

use super::Failure;
use super::remote::Remote;
use crate::gateway::remote::Order;
use crate::ops::SignalStatus;

#[derive(clap::Args)]
pub struct Arguments {
    /// Signals, or objects of a peer such as io.drive.1018/1 [default: every signal]
    names: Vec<String>,
    /// Ask the peer for an object of this type, even if the name is also a signal's
    #[arg(long = "type", value_name = "TYPE")]
    data_type: Option<String>,
    /// Print one JSON document instead of text
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    remote: Remote,
}

pub fn main(Arguments { names, data_type, json, remote }: Arguments) -> Result<(), Failure> {
    let signals: Vec<SignalStatus> = remote.call(&Order::Read { names, data_type })?;
    if json {
        return Ok(super::write_json(&signals)?);
    }
    let mut out = BufWriter::new(io::stdout());
    for SignalStatus { name, value, good, forced, .. } in signals {
        let (quality, mark) =
            (if good { "good" } else { "bad" }, if forced { ", FORCED" } else { "" });
        writeln!(out, "{name} = {value} ({quality}{mark})")?;
    }
    Ok(out.flush()?)
}
