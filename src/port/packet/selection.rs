//! Divides an interface's frames between a port's socket and the one that takes time stamps.

use std::io;
use std::os::fd::OwnedFd;

use libc::{BPF_ABS, BPF_H, BPF_JEQ, BPF_JMP, BPF_LD, BPF_RET, sock_filter};

use crate::port::sys;

const ETHER_TYPE_PROFINET: u32 = 0x8892;
/// Sync and delay frames, and their follow-ups, which must not overtake them. `bpf/filter.c` has
/// the same list.
const PTCP_FRAME_IDS: [u32; 7] = [0x0020, 0x0080, 0xFF20, 0xFF40, 0xFF41, 0xFF42, 0xFF43];

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Selection {
    All,
    Ptcp,
    AllButPtcp,
}

impl Selection {
    pub fn apply_to(self, socket: &OwnedFd) -> io::Result<()> {
        let (keep, ignore) = (u32::MAX, 0);
        let (ptcp, other) = match self {
            Self::All => return Ok(()),
            Self::Ptcp => (keep, ignore),
            Self::AllButPtcp => (ignore, keep),
        };
        let step = |code: u32, k, jt, jf| sock_filter { code: code as u16, jt, jf, k };
        let load = |offset| step(BPF_LD | BPF_H | BPF_ABS, offset, 0, 0);
        let skip = |value, if_equal, if_not| step(BPF_JMP | BPF_JEQ, value, if_equal, if_not);
        let ids = PTCP_FRAME_IDS.len() as u8;

        // The kernel has taken any VLAN tag out by now.
        let mut steps = vec![load(12), skip(ETHER_TYPE_PROFINET, 0, ids + 1), load(14)];
        steps.extend(PTCP_FRAME_IDS.iter().zip(0..).map(|(&id, done)| skip(id, ids - done, 0)));
        steps.extend([other, ptcp].map(|verdict| step(BPF_RET, verdict, 0, 0)));
        let program = libc::sock_fprog { len: steps.len() as u16, filter: steps.as_mut_ptr() };
        sys::set_option(socket, libc::SOL_SOCKET, libc::SO_ATTACH_FILTER, &program)
    }
}
