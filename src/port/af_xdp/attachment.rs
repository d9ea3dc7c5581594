//! Attaches an XDP program for as long as this process holds on to it.

use std::io;
use std::os::fd::{AsRawFd, BorrowedFd, OwnedFd};

use super::{is_busy, patiently};
use crate::port::PortError;
use crate::port::interface::Interface;
use crate::port::sys;

const BPF_LINK_CREATE: libc::c_int = 28;
const BPF_LINK_DETACH: libc::c_int = 34;
const BPF_XDP: u32 = 37;
const XDP_FLAGS_SKB_MODE: u32 = 1 << 1;
const XDP_FLAGS_DRV_MODE: u32 = 1 << 2;

/// A `bpf_link`, made here because aya may fall back to netlink, whose attachment outlives a
/// killed process and leaves the interface deaf.
pub struct Attachment {
    link: OwnedFd,
    pub is_native: bool,
}

impl Attachment {
    pub fn new(program: BorrowedFd<'_>, interface: &Interface) -> Result<Self, PortError> {
        let attach = |is_native| {
            let flags = if is_native { XDP_FLAGS_DRV_MODE } else { XDP_FLAGS_SKB_MODE };
            let request = [program.as_raw_fd() as u32, interface.index, BPF_XDP, flags];
            // SAFETY: the kernel only reads the request, and returns a new descriptor.
            let link = unsafe { sys::adopt(bpf(BPF_LINK_CREATE, &request)) }?;
            Ok(Self { link, is_native })
        };
        let best = || match attach(true) {
            Err(error) if !is_busy(&error) => attach(false),
            outcome => outcome,
        };
        patiently(best).map_err(|error: io::Error| {
            if is_busy(&error) {
                PortError::HasXdpProgram { interface: interface.name.clone() }
            } else {
                interface.failed_to("attach the XDP program (Linux 5.10 or later) to")(error)
            }
        })
    }
}

impl Drop for Attachment {
    fn drop(&mut self) {
        // Closing would do, unless a child that has forked but not yet started has a copy.
        // SAFETY: the kernel only reads the request.
        unsafe { bpf(BPF_LINK_DETACH, &[self.link.as_raw_fd() as u32]) };
    }
}

/// # Safety
/// The command must not write to its request, nor take any of it for a pointer.
unsafe fn bpf(command: libc::c_int, request: &[u32]) -> libc::c_int {
    // SAFETY: the size is that of `request`; the kernel takes the fields beyond it to be zero.
    unsafe { libc::syscall(libc::SYS_bpf, command, request.as_ptr(), size_of_val(request)) as _ }
}
