//! Reads what the kernel tells of the host. Nothing here writes.

use std::fs;
use std::path::PathBuf;
use std::process::Command;

use crate::gateway::parse_core_list;

pub struct Host {
    root: PathBuf,
}

impl Host {
    pub fn at(root: PathBuf) -> Self {
        Self { root }
    }

    pub fn read(&self, path: &str) -> Option<String> {
        Some(String::from_utf8_lossy(&fs::read(self.root.join(path)).ok()?).trim().to_owned())
    }

    pub fn cores(&self, path: &str) -> Vec<usize> {
        self.read(path).and_then(|list| parse_core_list(&list)).unwrap_or_default()
    }

    /// The names in a folder, sorted.
    pub fn list(&self, path: &str) -> Vec<String> {
        let entries = fs::read_dir(self.root.join(path)).into_iter().flatten().flatten();
        let mut names: Vec<String> =
            entries.map(|entry| entry.file_name().to_string_lossy().into_owned()).collect();
        names.sort();
        names
    }

    /// The last part of a symbolic link's target.
    pub fn target(&self, path: &str) -> Option<String> {
        Some(fs::read_link(self.root.join(path)).ok()?.file_name()?.to_string_lossy().into_owned())
    }
}

/// The answer to one of ethtool's questions.
pub fn ask_ethtool(question: &str, interface: &str) -> Option<String> {
    // Debian keeps it off an ordinary user's PATH.
    let ask = |program| Command::new(program).args([question, interface]).output().ok();
    let output = ["ethtool", "/usr/sbin/ethtool"].into_iter().find_map(ask)?;
    output.status.success().then(|| String::from_utf8_lossy(&output.stdout).into_owned())
}

/// The rest of the line that starts with `label`.
pub fn field<'a>(text: &'a str, label: &str) -> Option<&'a str> {
    text.lines().find_map(|line| line.trim_start().strip_prefix(label)).map(str::trim)
}
