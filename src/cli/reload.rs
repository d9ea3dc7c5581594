//! `cyclegate reload`

use super::Failure;
use super::remote::Remote;
use crate::gateway::remote::Order;

pub fn main(remote: Remote) -> Result<(), Failure> {
    super::failure::tell(remote.call::<String>(&Order::Reload)?);
    Ok(())
}
