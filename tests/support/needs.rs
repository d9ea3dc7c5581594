//! What a test needs from the machine. A test that lacks it is reported as not run, never as
//! passed, and fails where the environment variable `CI` is set.
#![allow(dead_code, reason = "each test program includes this file and uses a part of it")]

use std::env;
use std::os::unix::fs::{MetadataExt, PermissionsExt};
use std::path::{Path, PathBuf};

use libtest_mimic::Trial;

#[derive(Clone, Copy, Debug)]
pub enum Need {
    /// Root, with the capabilities to make network namespaces and attach XDP programs.
    Root,
    /// A program on `PATH`.
    Program(&'static str),
    /// A folder named by this environment variable. It is optional even in CI.
    Folder(&'static str),
}

impl Need {
    fn lack(self) -> Option<String> {
        match self {
            Self::Root => (!is_root()).then(|| "root".to_owned()),
            Self::Program(name) => (!is_on_path(name)).then(|| format!("{name} on PATH")),
            Self::Folder(variable) => {
                folder(variable).is_none().then(|| format!("a folder named by {variable}"))
            }
        }
    }

    fn is_optional(self) -> bool {
        matches!(self, Self::Folder(_))
    }
}

/// A test that runs only where all its needs are met. It fails by panicking.
pub fn trial(
    name: impl Into<String>,
    needs: &[Need],
    test: impl FnOnce() + Send + 'static,
) -> Trial {
    let lacks: Vec<_> = needs.iter().filter_map(|need| need.lack()).collect();
    if lacks.is_empty() {
        return Trial::test(name, || {
            test();
            Ok(())
        });
    }
    let lacks_an_option = needs.iter().any(|need| need.is_optional() && need.lack().is_some());
    let reason = format!("needs {}", lacks.join(", "));
    let failure = format!("not run: {reason}");
    Trial::test(name, || Err(failure.into()))
        .with_kind(reason)
        .with_ignored_flag(lacks_an_option || env::var_os("CI").is_none())
}

/// The folder that an environment variable names, if it exists.
pub fn folder(variable: &str) -> Option<PathBuf> {
    env::var_os(variable).map(PathBuf::from).filter(|path| path.is_dir())
}

fn is_root() -> bool {
    // Root in a container often lacks these.
    const NET_ADMIN_NET_RAW_SYS_ADMIN: u64 = 1 << 12 | 1 << 13 | 1 << 21;
    let status = std::fs::read_to_string("/proc/self/status").unwrap_or_default();
    let effective = status
        .lines()
        .find_map(|line| u64::from_str_radix(line.strip_prefix("CapEff:")?.trim(), 16).ok())
        .unwrap_or(0);
    Path::new("/proc/self").metadata().is_ok_and(|process| process.uid() == 0)
        && effective & NET_ADMIN_NET_RAW_SYS_ADMIN == NET_ADMIN_NET_RAW_SYS_ADMIN
}

fn is_on_path(program: &str) -> bool {
    env::split_paths(&env::var_os("PATH").unwrap_or_default()).any(|folder| {
        let file = folder.join(program).metadata();
        file.is_ok_and(|file| file.is_file() && file.permissions().mode() & 0o111 != 0)
    })
}
