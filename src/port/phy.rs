//! The registers of a card's PHY (IEEE 802.3, clause 22), reached on a thread of their own: a
//! driver may sleep over them, and waits for the kernel's lock on all interfaces.

use std::ffi::{c_char, c_ulong};
use std::io;
use std::sync::mpsc::{self, Receiver, SyncSender};

use zerocopy::{FromBytes, Immutable, IntoBytes, transmute};

use super::interface::Interface;

const GET_PHY_ADDRESS: c_ulong = 0x8947;
const READ_REGISTER: c_ulong = 0x8948;
const WRITE_REGISTER: c_ulong = 0x8949;
const MAX_WAITING: usize = 32;

pub struct PhyAccess {
    pub register: u8,
    /// What to write. Without it the register is read.
    pub value: Option<u16>,
    /// An error is `Unsupported` where the driver reaches no PHY.
    pub reply: SyncSender<io::Result<u16>>,
}

/// The way to one port's PHY. Its thread ends when it is dropped.
pub struct Phy(SyncSender<PhyAccess>);

impl Phy {
    /// With the end from which the accesses are served.
    pub fn new() -> (Self, Receiver<PhyAccess>) {
        let (accesses, served) = mpsc::sync_channel(MAX_WAITING);
        (Self(accesses), served)
    }

    /// Never blocks. Gives where the outcome will be, unless too many accesses wait.
    pub fn access(&self, register: u8, value: Option<u16>) -> Option<Receiver<io::Result<u16>>> {
        let (reply, outcome) = mpsc::sync_channel(1);
        self.0.try_send(PhyAccess { register, value, reply }).ok().map(|()| outcome)
    }

    /// Those of a network's ports, in their order; each is opened only when it is taken. There are
    /// none unless the first has the address `mac`, as a simulated link may share a card's name.
    pub fn of(interfaces: &[String], mac: [u8; 6]) -> impl Iterator<Item = Self> {
        interfaces.iter().enumerate().map_while(move |(port, name)| {
            let interface = Interface::find(name).ok()?;
            let is_ours = port > 0 || interface.ethernet_address().ok()? == mac;
            is_ours.then(|| Self::serve(interface).ok())?
        })
    }

    fn serve(interface: Interface) -> io::Result<Self> {
        let (phy, accesses) = Self::new();
        std::thread::Builder::new().name("phy".into()).spawn(move || {
            for PhyAccess { register, value, reply } in accesses {
                let _ = reply.try_send(carry_out(&interface, register, value));
            }
        })?;
        Ok(phy)
    }
}

/// The kernel's `mii_ioctl_data`, which lies in the request itself, and the rest of that room.
#[derive(Clone, Copy, Default, FromBytes, IntoBytes, Immutable)]
#[repr(C)]
struct MiiData {
    phy_address: u16,
    register: u16,
    written: u16,
    read: u16,
    unused: [u16; 4],
}

fn carry_out(interface: &Interface, register: u8, value: Option<u16>) -> io::Result<u16> {
    let ask = |command, data: MiiData| {
        let answer = interface.ask(command, |it| it.ifr_ifru.ifru_slave = transmute!(data))?;
        // SAFETY: the union was zeroed, and any octets make a valid array.
        let octets: [c_char; 16] = unsafe { answer.ifr_ifru.ifru_slave };
        io::Result::<MiiData>::Ok(transmute!(octets))
    };
    // Drivers have several ways to say that they have none.
    let found = ask(GET_PHY_ADDRESS, MiiData::default()).map_err(|it| match it.raw_os_error() {
        Some(libc::EOPNOTSUPP | libc::EINVAL | libc::ENODEV) => io::ErrorKind::Unsupported.into(),
        _ => it,
    })?;
    let data = MiiData { register: register.into(), written: value.unwrap_or(0), ..found };
    Ok(ask(if value.is_some() { WRITE_REGISTER } else { READ_REGISTER }, data)?.read)
}
