//! A port on one of DPDK's devices.

mod device;
mod eal;
mod error;
mod mempool;
mod monitor;
mod port;
mod spec;
mod sys;

use std::sync::Arc;

use self::device::Device;
use self::eal::Control;
pub use self::error::DpdkError;
use self::mempool::Mempool;
use self::monitor::DpdkMonitor;
use self::port::DpdkPort;
use self::spec::Spec;
use super::capability::{self, Capability};
use super::interface::Interface;
use super::{DpdkSetup, Duty, FramePool, OpenPort, PortError, packet};

/// Opens the ports that share a pool, and so a mempool.
#[derive(Default)]
pub struct Opener {
    mempool: Option<Arc<Mempool>>,
}

impl Opener {
    /// `others` are the interfaces that will be opened too, since DPDK must know all its cards
    /// when it starts.
    pub fn open(
        &mut self,
        interface: &str,
        duty: Duty,
        pool: &FramePool,
        (setup, others): &(DpdkSetup, Vec<String>),
    ) -> Result<OpenPort, PortError> {
        let spec = Spec::find(setup, interface)?;
        spec.check_suitability()?;
        let beneath = interface_beneath(&spec)?;
        let promiscuity = beneath.as_ref().map(|interface| {
            packet::promiscuous_socket(interface)
                .map_err(interface.failed_to("accept all addresses on"))
        });
        let promiscuity = promiscuity.transpose()?;

        let others = others.iter().filter(|other| *other != interface);
        let all = others.filter_map(|other| Spec::declared(setup, other)).chain([spec.clone()]);
        eal::start(setup, &all.filter(Spec::is_card).collect::<Vec<_>>())?;
        let (name, is_memif) = (spec.name().to_owned(), spec.is_memif());
        let device = Arc::new(Device::probe(spec, self.mempool_over(pool)?)?);
        let facts = device.start(duty)?;
        tracing::info!(
            "{interface} is open in dpdk mode, as {name} of the driver {}",
            facts.driver
        );

        let watched = Arc::downgrade(&device);
        let port = DpdkPort::new(device, promiscuity);
        let monitor = DpdkMonitor {
            device: watched,
            interface: beneath,
            is_cut_off: (!is_memif).then(|| Arc::clone(&port.is_cut_off)),
            losses: port.losses.clone(),
            latest: sys::Sample::default(),
        };
        Ok(OpenPort {
            port: Box::new(port),
            mac: facts.mac,
            mode: "dpdk",
            monitor: Box::new(monitor),
        })
    }

    fn mempool_over(&mut self, pool: &FramePool) -> Result<Arc<Mempool>, DpdkError> {
        if self.mempool.is_none() {
            self.mempool = Mempool::over(pool, &Control::take()).map(Arc::new);
        }
        let cause = "it has too little memory for the buffers' headers";
        self.mempool.clone().ok_or(DpdkError::Start { cause: cause.into() })
    }
}

/// The kernel's interface that a `net_af_packet` device uses. Checked here, for plainer errors.
fn interface_beneath(spec: &Spec) -> Result<Option<Interface>, PortError> {
    let Some(name) = spec.option("iface").filter(|_| spec.is_af_packet()) else { return Ok(None) };
    let interface = Interface::find_usable(name)?;
    capability::require("DPDK's net_af_packet", &[Capability::NetRaw])?;
    Ok(Some(interface))
}
