//! DPDK's environment, the EAL, which starts once in a process and stays.

use std::ffi::CString;
use std::sync::{Mutex, MutexGuard, OnceLock, PoisonError};

use rustix::thread::{CpuSet, sched_getaffinity, sched_setaffinity};

use super::spec::{self, Spec};
use super::{DpdkError, sys};
use crate::port::{DpdkSetup, pages};

/// The first say why; those that follow only that the callers failed too.
const COMPLAINTS_KEPT: usize = 3;

static STARTED: OnceLock<Result<(), String>> = OnceLock::new();
static CONTROL: Mutex<()> = Mutex::new(());
static COMPLAINTS: Mutex<Vec<String>> = Mutex::new(Vec::new());

/// Leave to set devices up or ask them, which DPDK allows to one thread at a time.
pub struct Control {
    _turn: MutexGuard<'static, ()>,
}

impl Control {
    pub fn take() -> Self {
        let turn = CONTROL.lock().unwrap_or_else(PoisonError::into_inner);
        complaints().clear();
        Self { _turn: turn }
    }

    /// Gives DPDK's own words for a failure, which say more than its codes.
    pub fn call(&self, work: impl FnOnce() -> std::ffi::c_int) -> Result<(), String> {
        complaints().clear();
        sys::check(work()).map_err(|error| {
            let lines = complaints();
            if lines.is_empty() { error.to_string() } else { lines.join("; ") }
        })
    }
}

fn complaints() -> MutexGuard<'static, Vec<String>> {
    COMPLAINTS.lock().unwrap_or_else(PoisonError::into_inner)
}

/// # Safety
/// `text` points to `len` octets.
unsafe extern "C" fn log(text: *const u8, len: usize, is_error: bool) {
    // SAFETY: the caller's promise.
    let text = String::from_utf8_lossy(unsafe { std::slice::from_raw_parts(text, len) });
    let line = text.trim().trim_end_matches('.');
    tracing::debug!("{line}");
    let mut kept = complaints();
    if is_error && !line.is_empty() && kept.len() < COMPLAINTS_KEPT {
        kept.push(line.to_owned());
    }
}

/// `cards` are all that will be used. Once it has started, the setup is not looked at again.
pub fn start(setup: &DpdkSetup, cards: &[Spec]) -> Result<(), DpdkError> {
    let allowed = sched_getaffinity(None).unwrap_or_else(|_| CpuSet::new());
    let core = (0..CpuSet::MAX_CPU).find(|&core| allowed.is_set(core)).unwrap_or(0);
    let arguments = arguments(setup, cards, core);
    let needs_huge_pages = !arguments.iter().any(|word| word == "--no-huge");
    if STARTED.get().is_none() && needs_huge_pages && !pages::are_huge_pages_free() {
        return Err(DpdkError::NoHugePages);
    }
    // The EAL pins the thread that starts it, and its own threads run where that one may.
    let on_own_thread = || {
        let start = move || {
            let mut only = CpuSet::new();
            only.set(core);
            let _ = sched_setaffinity(None, &only);
            start_with(arguments)
        };
        let thread = std::thread::Builder::new().name("dpdk".into()).spawn(start);
        thread.map_err(|error| error.to_string())?.join().unwrap_or(Err("it failed".into()))
    };
    STARTED.get_or_init(on_own_thread).clone().map_err(|cause| DpdkError::Start { cause })
}

fn start_with(arguments: Vec<String>) -> Result<(), String> {
    // DPDK may keep pointers to them.
    let leaked = |word| CString::new(word).map(CString::into_raw);
    let words: Result<Vec<_>, _> = arguments.into_iter().map(leaked).collect();
    let mut words = words.map_err(|_| "an argument has a zero in it")?;
    let count = words.len() as _;
    words.push(std::ptr::null_mut());
    // SAFETY: the list has `count` strings and a null, and lives for good. This runs only once.
    Control::take().call(|| unsafe { sys::cyclegate_start(count, words.leak().as_mut_ptr(), log) })
}

/// The user's arguments, and for whatever they leave open the choice that disturbs the host least.
fn arguments(setup: &DpdkSetup, cards: &[Spec], core: usize) -> Vec<String> {
    let (given, _) = spec::split_off_devices(&setup.eal_arguments);
    let has = |options: &[&str]| {
        given.iter().any(|word| options.iter().any(|option| word.starts_with(option)))
    };
    let mut words = vec!["cyclegate".to_owned()];
    let mut add = |word: &str| words.push(word.to_owned());
    if !has(&["-l", "-c", "--lcores"]) {
        add(&format!("--lcores=0@{core}"));
    }
    if !has(&["--telemetry"]) {
        add("--no-telemetry");
    }
    let is_all_virtual = setup.eal_arguments.is_empty() && cards.is_empty();
    if is_all_virtual {
        add("--no-huge");
    }
    if !has(&["--file-prefix", "--proc-type", "--in-memory"]) {
        let has_no_files = is_all_virtual || has(&["--no-huge", "--legacy-mem", "--huge-"]);
        add(if has_no_files { "--no-shconf" } else { "--in-memory" });
    }
    // Left alone, DPDK takes every card that it can get.
    if !has(&["--no-pci", "-a", "--allow", "-b", "--block"]) {
        if cards.is_empty() {
            add("--no-pci");
        }
        cards.iter().for_each(|card| add(&format!("--allow={}", card.text())));
    }
    given.into_iter().for_each(add);
    words
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_arguments_leave_the_host_alone_unless_the_user_says_otherwise() {
        let line = |given: &str, cards: &[Spec]| {
            let eal_arguments = given.split_whitespace().map(Into::into).collect();
            arguments(&DpdkSetup { eal_arguments, ..DpdkSetup::default() }, cards, 2)[1..].join(" ")
        };
        assert_eq!(line("", &[]), "--lcores=0@2 --no-telemetry --no-huge --no-shconf --no-pci");
        assert_eq!(
            line("", &[Spec::new("03:00.0")]),
            "--lcores=0@2 --no-telemetry --in-memory --allow=0000:03:00.0"
        );
        assert_eq!(
            line("-l 1 --vdev net_null0 --file-prefix=a --telemetry -a 04:00.0", &[]),
            "-l 1 --file-prefix=a --telemetry -a 04:00.0"
        );
    }
}
