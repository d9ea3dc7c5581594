//! Memory that no cycle has to wait for.

use std::io;

use super::sys::Mapping;

const HUGE_PAGE: usize = 2 << 20;

/// Zeroed memory whose pages are all present. They are huge ones if the host has any.
pub struct Pages {
    mapping: Mapping,
    #[cfg_attr(not(feature = "dpdk"), expect(dead_code, reason = "only cards under DPDK care"))]
    is_huge: bool,
}

impl Pages {
    pub fn new(len: usize) -> io::Result<Self> {
        let private = libc::MAP_PRIVATE | libc::MAP_ANONYMOUS;
        // A small pool would waste most of a huge page.
        if len >= HUGE_PAGE / 2 {
            let flags = private | libc::MAP_HUGETLB | libc::MAP_HUGE_2MB;
            if let Ok(mapping) = Mapping::new(len.next_multiple_of(HUGE_PAGE), flags, -1, 0) {
                return Ok(Self { mapping, is_huge: true });
            }
        }
        let mapping = Mapping::untouched(len.next_multiple_of(page_size()), private, -1, 0)?;
        // SAFETY: the range is the mapping, and advice changes no contents. Without transparent
        // huge pages it fails, which does no harm.
        unsafe { libc::madvise(mapping.base().cast(), mapping.len(), libc::MADV_HUGEPAGE) };
        for offset in (0..mapping.len()).step_by(page_size()) {
            // SAFETY: the octet lies within the mapping, which nothing else uses yet.
            unsafe { mapping.base().add(offset).write_volatile(0) };
        }
        Ok(Self { mapping, is_huge: false })
    }

    #[inline]
    pub fn base(&self) -> *mut u8 {
        self.mapping.base()
    }

    #[cfg(feature = "dpdk")]
    pub fn len(&self) -> usize {
        self.mapping.len()
    }

    /// Whether they are reserved huge pages, which the kernel neither splits nor swaps.
    #[cfg(feature = "dpdk")]
    pub fn is_huge(&self) -> bool {
        self.is_huge
    }
}

pub fn page_size() -> usize {
    // SAFETY: it takes no pointer.
    unsafe { libc::sysconf(libc::_SC_PAGESIZE) as usize }
}

/// Of any size.
#[cfg(feature = "dpdk")]
pub fn are_huge_pages_free() -> bool {
    let sizes = std::fs::read_dir("/sys/kernel/mm/hugepages").into_iter().flatten().flatten();
    let counts = sizes.flat_map(|size| {
        ["free_hugepages", "nr_overcommit_hugepages"].map(|count| size.path().join(count))
    });
    counts.flat_map(std::fs::read_to_string).any(|count| count.trim() != "0")
}
