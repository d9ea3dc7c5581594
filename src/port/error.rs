//! Why a port could not be opened, and what mends it.

use std::io;

#[derive(Debug, thiserror::Error)]
pub enum PortError {
    #[error("there is no interface {interface:?}; this host has: {}", existing.join(", "))]
    NoSuchInterface { interface: String, existing: Vec<String> },

    #[error("{interface} is down; bring it up with: sudo ip link set dev {interface} up")]
    Down { interface: String },

    #[error("{interface} is not an Ethernet interface; choose a link/ether one from: ip link show")]
    NotEthernet { interface: String },

    #[error(
        "{interface} already has an XDP program; stop the process that attached it, perhaps \
         another cyclegate, or remove it with: sudo ip link set dev {interface} xdpdrv off; \
         sudo ip link set dev {interface} xdpgeneric off"
    )]
    HasXdpProgram { interface: String },

    #[error(
        "queue {queue} of {interface} belongs to another AF_XDP socket; stop its process, \
         which is listed by: sudo ss --xdp --processes"
    )]
    QueueInUse { interface: String, queue: u32 },

    #[error(
        "{interface} has an MTU of {mtu}, and AF_XDP takes at most {limit}; lower it with: \
         sudo ip link set dev {interface} mtu 1500"
    )]
    MtuTooLarge { interface: String, mtu: usize, limit: usize },

    #[error(
        "{interface} has {queues} receive queues, and AF_XDP serves at most {limit}; reduce them \
         with: sudo ethtool -L {interface} combined 1"
    )]
    TooManyQueues { interface: String, queues: u32, limit: u32 },

    // `setcap` replaces the whole set, so the command lists what is already held too.
    #[error(
        "{purpose} needs {}, which this process lacks; run it as root, or grant that with: \
         sudo setcap {}+ep {}",
        missing.join(", "),
        needed.join(",").to_lowercase(),
        executable()
    )]
    MissingCapabilities {
        purpose: &'static str,
        missing: Vec<&'static str>,
        needed: Vec<&'static str>,
    },

    #[error(
        "AF_XDP must lock {needed_kib} KiB of memory, and the locked-memory limit \
         (RLIMIT_MEMLOCK) is {limit_kib} KiB for all of this user's processes; set \
         LimitMEMLOCK=infinity in the systemd unit, or grant CAP_IPC_LOCK with: \
         sudo setcap cap_net_raw,cap_net_admin,cap_bpf,cap_ipc_lock+ep {}",
        executable()
    )]
    LockedMemory { needed_kib: u64, limit_kib: u64 },

    #[error(
        "cannot lock {needed_kib} KiB of memory, with a locked-memory limit of {limit_kib} KiB; \
         set LimitMEMLOCK=infinity in the systemd unit, or grant CAP_IPC_LOCK"
    )]
    MemoryNotLocked { needed_kib: u64, limit_kib: u64 },

    #[error("the frame pool has too few free buffers for {interface}, which needs {needed}")]
    PoolTooSmall { interface: String, needed: usize },

    #[error(
        "this cyclegate has no DPDK port; use --driver auto, xdp or packet, or build it with one: \
         sudo apt install libdpdk-dev pkg-config && cargo install --locked --path . --features dpdk"
    )]
    NoDpdk,

    #[cfg(feature = "dpdk")]
    #[error(transparent)]
    Dpdk(#[from] super::dpdk::DpdkError),

    #[error("cannot {action}: {cause}")]
    System { action: String, cause: io::Error },
}

impl PortError {
    /// For `map_err`. The action completes the words "cannot ...".
    pub(super) fn during(action: impl Into<String>) -> impl FnOnce(io::Error) -> Self {
        |cause| Self::System { action: action.into(), cause }
    }
}

/// This program's path, fit to be pasted into a shell.
fn executable() -> String {
    let Ok(path) = std::env::current_exe() else {
        return "\"$(command -v cyclegate)\"".to_owned();
    };
    let path = path.to_string_lossy();
    if path.chars().all(|c| c.is_ascii_alphanumeric() || "/._-".contains(c)) {
        path.into_owned()
    } else {
        format!("'{}'", path.replace('\'', r"'\''"))
    }
}
