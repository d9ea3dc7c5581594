//! Keeps the process's memory present, so that no cycle waits for a page.
//!
//! `mlockall` would also bring in every thread's whole stack, and count the allocator's unused
//! address space against the limit.

use std::io;
use std::ops::Range;

use super::{PortError, capability, sys};

/// Several times what the poll loop uses.
const STACK_LEN: usize = 128 << 10;
const LONGEST_GUARD: usize = 64 << 10;
/// A mapping that another thread removes meanwhile fails a pass just as the limit does.
const PASSES: usize = 3;

/// Brings in and locks all that is mapped now, but for the threads' stacks. Call it again before
/// a poll loop is given newer memory.
pub fn lock_memory() -> Result<(), PortError> {
    let mut needed = 0;
    for _ in 0..PASSES {
        let maps =
            std::fs::read("/proc/self/maps").map_err(PortError::during("read /proc/self/maps"))?;
        let ranges = worth_locking(&String::from_utf8_lossy(&maps));
        needed = ranges.iter().map(Range::len).sum::<usize>() as u64;
        if ranges.into_iter().try_for_each(lock).is_ok() {
            return Ok(());
        }
    }
    let limit_kib = capability::locked_memory_limit() / 1024;
    Err(PortError::MemoryNotLocked { needed_kib: needed / 1024, limit_kib })
}

/// Brings in the calling thread's stack below this point, and locks it if the limit allows.
#[inline(never)]
pub fn lock_stack() {
    let room = [0u8; STACK_LEN];
    let start = std::hint::black_box(&room).as_ptr().addr();
    let _ = lock(start..start + STACK_LEN);
}

fn lock(range: Range<usize>) -> io::Result<()> {
    // SAFETY: the kernel checks the range, and changes none of its contents.
    sys::check(unsafe { libc::mlock(std::ptr::without_provenance(range.start), range.len()) })
        .map(drop)
}

fn worth_locking(maps: &str) -> Vec<Range<usize>> {
    let (mut ranges, mut end_of_guard) = (Vec::new(), 0);
    for (range, is_readable, name) in maps.lines().filter_map(parse) {
        // A thread's stack has no name, but lies right above its guard.
        let is_stack = name.is_empty() && range.start == end_of_guard;
        if !is_readable && name.is_empty() && range.len() <= LONGEST_GUARD {
            end_of_guard = range.end;
        }
        // The kernel's own pages, such as `[vvar]`, are always there.
        if is_readable && !is_stack && !name.starts_with("[v") {
            ranges.push(range);
        }
    }
    ranges
}

fn parse(line: &str) -> Option<(Range<usize>, bool, &str)> {
    let mut fields = line.split_whitespace();
    let (start, end) = fields.next()?.split_once('-')?;
    let address = |text| usize::from_str_radix(text, 16).ok();
    let is_readable = fields.next()?.starts_with('r');
    Some((address(start)?..address(end)?, is_readable, fields.nth(3).unwrap_or_default()))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn stacks_and_reserved_address_space_are_left_out() {
        let maps = "\
            1000-5000 r-xp 00000000 fe:01 77 /usr/bin/cyclegate
            8000-9000 rw-p 00000000 00:00 0 [heap]
            10000-4000000 ---p 00000000 00:00 0
            4000000-4021000 rw-p 00000000 00:00 0
            5000000-5001000 ---p 00000000 00:00 0
            5001000-5201000 rw-p 00000000 00:00 0
            6000000-6004000 r--p 00000000 00:00 0 [vvar]";
        assert_eq!(worth_locking(maps), [0x1000..0x5000, 0x8000..0x9000, 0x400_0000..0x402_1000]);
    }
}
