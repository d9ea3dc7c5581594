//! `cyclegate write`

use std::time::Duration;

use super::Failure;
use super::remote::Remote;
use crate::gateway::remote::Order;

#[derive(clap::Args)]
pub struct Arguments {
    /// A signal to force, or an object of a peer such as io.drive.6083/0
    name: String,
    /// Such as true, 42, 0x2A, -1.5 or "[1, 2]"
    #[arg(required_unless_present = "release", allow_negative_numbers = true)]
    value: Option<String>,
    /// How long a signal stays forced, such as 30s or 10min
    #[arg(long = "for", value_name = "TIME", default_value = "60s", value_parser = humantime::parse_duration)]
    duration: Duration,
    /// End a signal's force now
    #[arg(long, conflicts_with_all = ["value", "data_type"])]
    release: bool,
    /// Write the peer's object of this type, even if the name is also a signal's
    #[arg(long = "type", value_name = "TYPE")]
    data_type: Option<String>,
    #[command(flatten)]
    remote: Remote,
}

pub fn main(
    Arguments { name, value, duration, data_type, remote, .. }: Arguments,
) -> Result<(), Failure> {
    let order = match value {
        Some(value) => Order::Write { name, value, data_type, duration },
        None => Order::Release { name },
    };
    super::failure::tell(remote.call::<String>(&order)?);
    Ok(())
}
