//! The privileges that ports need.

use super::{PortError, sys};

#[derive(Clone, Copy)]
pub enum Capability {
    NetAdmin = 12,
    NetRaw = 13,
    SysAdmin = 21,
    Bpf = 39,
}

impl Capability {
    fn name(self) -> &'static str {
        match self {
            Self::NetAdmin => "CAP_NET_ADMIN",
            Self::NetRaw => "CAP_NET_RAW",
            Self::SysAdmin => "CAP_SYS_ADMIN",
            Self::Bpf => "CAP_BPF",
        }
    }

    fn is_in(self, set: u64) -> bool {
        let is_implied = matches!(self, Self::Bpf) && Self::SysAdmin.is_in(set);
        set >> self as u32 & 1 == 1 || is_implied
    }
}

/// Names what the calling thread lacks, where the kernel would only say "not permitted".
pub fn require(purpose: &'static str, needed: &[Capability]) -> Result<(), PortError> {
    // If the kernel does not tell, the operation itself will.
    let held = effective_set().unwrap_or(u64::MAX);
    let missing: Vec<_> = needed.iter().filter(|c| !c.is_in(held)).map(|c| c.name()).collect();
    if missing.is_empty() {
        return Ok(());
    }
    let needed = needed.iter().map(|capability| capability.name()).collect();
    Err(PortError::MissingCapabilities { purpose, missing, needed })
}

fn effective_set() -> Option<u64> {
    const VERSION_3: u32 = 0x2008_0522;
    const THIS_THREAD: u32 = 0;
    let mut header = [VERSION_3, THIS_THREAD];
    let mut halves = [[0u32; 3]; 2];
    // SAFETY: version 3 takes a header of two words, and fills two sets of three.
    sys::check(unsafe { libc::syscall(libc::SYS_capget, &raw mut header, &raw mut halves) })
        .ok()?;
    let [[low, ..], [high, ..]] = halves;
    Some(u64::from(high) << 32 | u64::from(low))
}

/// The octets that this process may lock in memory without `CAP_IPC_LOCK`.
pub fn locked_memory_limit() -> u64 {
    let mut limit = libc::rlimit64 { rlim_cur: 0, rlim_max: 0 };
    // SAFETY: `limit` is valid for the write.
    unsafe { libc::getrlimit64(libc::RLIMIT_MEMLOCK, &mut limit) };
    limit.rlim_cur
}
