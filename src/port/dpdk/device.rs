//! One of DPDK's Ethernet devices, from its probe to its removal.

use std::collections::BTreeSet;
use std::ffi::{CStr, CString};
use std::os::unix::fs::FileTypeExt;
use std::os::unix::net::UnixStream;
use std::sync::{Arc, Mutex, PoisonError};

use super::eal::Control;
use super::mempool::Mempool;
use super::spec::Spec;
use super::{DpdkError, sys};
use crate::port::{Duty, pages};

/// With the port's own queue they stay within what an AF_XDP port needs.
const RECEIVE_DESCRIPTORS: u16 = 512;
const RECEIVE_DESCRIPTORS_IN_LINE: u16 = 2048;
const SEND_DESCRIPTORS: u16 = 256;

const CHECK_THE_DEVICE: &str = "check its name and options against DPDK's guide to its driver";

static IN_USE: Mutex<BTreeSet<u16>> = Mutex::new(BTreeSet::new());

pub struct Device {
    pub id: u16,
    pub mempool: Arc<Mempool>,
    spec: Spec,
}

pub struct Facts {
    pub driver: String,
    pub mac: [u8; 6],
    is_virtual: bool,
}

impl Device {
    /// The EAL must have started.
    pub fn probe(spec: Spec, mempool: Arc<Mempool>) -> Result<Self, DpdkError> {
        let control = Control::take();
        let (name, device) = (c_text(spec.name()), spec.name().to_owned());
        let mut id = 0;
        // SAFETY: the name ends in a zero, and `id` is valid for the write.
        let mut look_up = || unsafe { sys::rte_eth_dev_get_port_by_name(name.as_ptr(), &mut id) };
        if look_up() < 0 {
            remove_stale_socket(&spec);
            let text = c_text(spec.text());
            // SAFETY: the text ends in a zero.
            let probed = control.call(|| unsafe { sys::rte_dev_probe(text.as_ptr()) });
            probed.and_then(|()| control.call(look_up)).map_err(|cause| match spec.is_card() {
                true => DpdkError::Card { address: device.clone(), cause },
                false => failed("make", &spec, CHECK_THE_DEVICE)(cause),
            })?;
        }
        if !IN_USE.lock().unwrap_or_else(PoisonError::into_inner).insert(id) {
            return Err(DpdkError::InUse { device });
        }
        Ok(Self { id, mempool, spec })
    }

    pub fn start(&self, duty: Duty) -> Result<Facts, DpdkError> {
        let (control, id) = (Control::take(), self.id);
        let facts = self.describe(&control)?;
        if !facts.is_virtual {
            self.share_memory(&control)?;
        }
        let receiving =
            if duty.is_in_line { RECEIVE_DESCRIPTORS_IN_LINE } else { RECEIVE_DESCRIPTORS };
        if self.spec.is_memif() {
            // SAFETY: no port polls it. It may have been left running; see `drop`.
            unsafe { sys::rte_eth_dev_stop(id) };
        }
        let mempool = self.mempool.raw();
        control
            // SAFETY: the device is stopped, and `self` holds the mempool for as long as it runs.
            .call(|| unsafe { sys::cyclegate_configure(id, mempool, receiving, SEND_DESCRIPTORS) })
            .map_err(failed("set up", &self.spec, CHECK_THE_DEVICE))?;
        let fix = match self.spec.is_memif() {
            true => "start the memif's server first, or make this end the server with role=server",
            false => CHECK_THE_DEVICE,
        };
        control
            // SAFETY: it is set up, and no port polls it yet.
            .call(|| unsafe { sys::rte_eth_dev_start(id) })
            .map_err(failed("start", &self.spec, fix))?;
        // A virtual device filters nothing, or would leave the kernel's interface changed.
        if !facts.is_virtual {
            let fix = "use a card, or a trusted virtual function, that has a promiscuous mode";
            control
                // SAFETY: it takes no pointer.
                .call(|| unsafe { sys::rte_eth_promiscuous_enable(id) })
                .map_err(failed("accept all addresses on", &self.spec, fix))?;
        }
        Ok(facts)
    }

    /// Leaves as it is whatever the driver does not tell.
    pub fn sample(&self, sample: &mut sys::Sample) {
        let _control = Control::take();
        // SAFETY: `sample` is valid for the write. Both queries may run beside a burst.
        unsafe { sys::cyclegate_sample(self.id, sample) };
    }

    fn describe(&self, control: &Control) -> Result<Facts, DpdkError> {
        let mut facts = sys::Facts::default();
        control
            // SAFETY: `facts` is valid for the write.
            .call(|| unsafe { sys::cyclegate_describe(self.id, &mut facts) })
            .map_err(failed("query", &self.spec, CHECK_THE_DEVICE))?;
        // SAFETY: the glue has set it to the driver's name, which is a constant string.
        let driver = unsafe { CStr::from_ptr(facts.driver) }.to_string_lossy().into_owned();
        Ok(Facts { driver, mac: facts.mac, is_virtual: facts.is_virtual })
    }

    fn share_memory(&self, control: &Control) -> Result<(), DpdkError> {
        let pool = self.mempool.pool();
        let memory = pool.pages();
        // The kernel may move ordinary pages, even locked ones.
        if sys::cyclegate_uses_physical_addresses() && !memory.is_huge() {
            return Err(DpdkError::PoolNotOnHugePages { device: self.spec.name().to_owned() });
        }
        // DPDK remembers the address, and a card may use it until the process ends.
        std::mem::forget(pool.clone());
        if sys::cyclegate_uses_physical_addresses() {
            return Ok(());
        }
        let fix = "raise the locked-memory limit, with LimitMEMLOCK=infinity in the systemd unit";
        control
            // SAFETY: these are whole pages, which now stay mapped for good.
            .call(|| unsafe {
                sys::cyclegate_map(self.id, memory.base(), memory.len(), pages::page_size())
            })
            .map_err(failed("share the frame pool with", &self.spec, fix))
    }
}

impl Drop for Device {
    fn drop(&mut self) {
        let _control = Control::take();
        // A memif holds no buffers, and is left as it is: DPDK would neither close its listening
        // socket, nor wait for the bursts of a peer in this process before it unmaps their rings.
        if !self.spec.is_memif() {
            // SAFETY: the port that polled it held `self`, and so is gone.
            unsafe { sys::cyclegate_remove(self.id) };
        }
        IN_USE.lock().unwrap_or_else(PoisonError::into_inner).remove(&self.id);
    }
}

fn failed(
    action: &'static str,
    spec: &Spec,
    fix: &'static str,
) -> impl FnOnce(String) -> DpdkError {
    let device = spec.name().to_owned();
    move |cause| DpdkError::Device { action, device, cause, fix }
}

/// Text with a zero in it becomes empty, which names no device.
fn c_text(text: &str) -> CString {
    CString::new(text).unwrap_or_default()
}

/// A memif's server does not start while the file of its last run is there.
fn remove_stale_socket(spec: &Spec) {
    let has_file =
        (spec.option("role"), spec.option("socket-abstract")) == (Some("server"), Some("no"));
    let Some(path) = spec.option("socket").filter(|_| spec.is_memif() && has_file) else { return };
    let is_socket = std::fs::symlink_metadata(path).is_ok_and(|file| file.file_type().is_socket());
    // A server that is alive turns this kind of socket away with another error.
    let is_dead = |error: std::io::Error| error.kind() == std::io::ErrorKind::ConnectionRefused;
    if is_socket && UnixStream::connect(path).is_err_and(is_dead) {
        let _ = std::fs::remove_file(path);
    }
}
