//! Stored state: one JSON file for each network, replaced atomically.

use std::collections::BTreeMap;
use std::fs::{self, File};
use std::io::{self, Read, Write};
use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

use serde::{Deserialize, Serialize};
use serde_json::Value;

const FORMAT_VERSION: u32 = 1;
const MAX_FILE_LEN: u64 = 16 << 20;
const RETRY_INTERVAL: Duration = Duration::from_secs(1);

#[derive(Deserialize, Serialize)]
struct Document {
    version: u32,
    state: Value,
}

pub struct Store {
    directory: PathBuf,
    /// The newest state of each network that is not on the disk yet.
    unwritten: BTreeMap<String, Value>,
    last_failure: Option<Instant>,
}

impl Store {
    pub fn new(directory: PathBuf) -> Self {
        Self { directory, unwritten: BTreeMap::new(), last_failure: None }
    }

    pub fn path(&self, network: &str) -> PathBuf {
        self.directory.join(format!("{network}.json"))
    }

    /// A damaged file is set aside, and counts as none.
    pub fn load(&self, network: &str) -> io::Result<Option<Value>> {
        if let Some(state) = self.unwritten.get(network) {
            return Ok(Some(state.clone()));
        }
        let mut octets = Vec::new();
        match File::open(self.path(network)) {
            Err(error) if error.kind() == io::ErrorKind::NotFound => return Ok(None),
            opened => opened?.take(MAX_FILE_LEN).read_to_end(&mut octets)?,
        };
        match serde_json::from_slice(&octets) {
            Ok(Document { version: FORMAT_VERSION, state }) => Ok(Some(state)),
            Ok(Document { version, .. }) => Err(io::Error::other(format!(
                "it is of version {version}, and this cyclegate reads version {FORMAT_VERSION}"
            ))),
            Err(error) => self.set_aside(network, &error.to_string()).map(|()| None),
        }
    }

    /// Moves a file that cannot be used to a name that no earlier one has.
    pub fn set_aside(&self, network: &str, cause: &str) -> io::Result<()> {
        let path = self.path(network);
        let mut names =
            (1..=u32::MAX).map(|number| path.with_extension(format!("damaged-{number}")));
        let aside = names.find(|name| !name.exists()).ok_or(io::ErrorKind::AlreadyExists)?;
        fs::rename(&path, &aside)?;
        tracing::warn!(
            "{} is damaged ({cause}); it is kept as {}, and the network starts from its configuration",
            path.display(),
            aside.display(),
        );
        Ok(())
    }

    pub fn replace(&mut self, network: &str, state: Value) {
        self.unwritten.insert(network.to_owned(), state);
    }

    /// Like [`Self::write`], but leaves a failing disk alone for a while.
    pub fn write_when_due(&mut self) {
        if self.last_failure.is_none_or(|failure| failure.elapsed() >= RETRY_INTERVAL) {
            self.write();
        }
    }

    /// What cannot be written is kept for the next call.
    pub fn write(&mut self) {
        let had_failed = self.last_failure.take().is_some();
        for (network, state) in std::mem::take(&mut self.unwritten) {
            let (path, document) =
                (self.path(&network), Document { version: FORMAT_VERSION, state });
            match replace_file(&self.directory, &path, &document) {
                Ok(()) if had_failed => tracing::info!("stored {} after all", path.display()),
                Ok(()) => {}
                Err(error) => {
                    if !had_failed {
                        tracing::error!(
                            "cannot store {}: {error}; the change holds until a restart. \
                             Make the folder writable, or name another with --state-dir",
                            path.display(),
                        );
                    }
                    self.last_failure = Some(Instant::now());
                    self.unwritten.insert(network, document.state);
                }
            }
        }
    }
}

/// A power cut at any moment leaves the old file or the new one, whole.
fn replace_file(directory: &Path, path: &Path, document: &Document) -> io::Result<()> {
    fs::create_dir_all(directory)?;
    let draft = path.with_extension("new");
    let mut file = File::create(&draft)?;
    file.write_all(&serde_json::to_vec_pretty(document)?)?;
    file.sync_all()?;
    fs::rename(&draft, path)?;
    File::open(directory)?.sync_all()
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    #[test]
    fn state_that_could_not_be_written_is_written_once_the_disk_allows() {
        let scratch = tempfile::tempdir().unwrap();
        let directory = scratch.path().join("state");
        fs::write(&directory, "a file in the folder's place").unwrap();
        let mut store = Store::new(directory.clone());
        store.replace("plc", json!({ "name": "old" }));
        store.write();
        store.replace("plc", json!({ "name": "new" }));
        fs::remove_file(&directory).unwrap();
        store.write();
        let store = Store::new(directory);
        assert_eq!(store.load("plc").unwrap(), Some(json!({ "name": "new" })));
        assert_eq!(store.load("io").unwrap(), None);
    }

    #[test]
    fn damaged_files_are_all_kept_and_a_newer_one_is_left_alone() {
        let scratch = tempfile::tempdir().unwrap();
        let store = Store::new(scratch.path().into());
        for (number, damage) in [(1, "{\"version\": 1, \"sta"), (2, "")] {
            fs::write(store.path("plc"), damage).unwrap();
            assert_eq!(store.load("plc").unwrap(), None);
            let aside = scratch.path().join(format!("plc.damaged-{number}"));
            assert_eq!(fs::read_to_string(aside).unwrap(), damage);
        }
        fs::write(store.path("plc"), r#"{"version": 2, "state": 1}"#).unwrap();
        assert!(store.load("plc").unwrap_err().to_string().contains("version 2"));
        assert!(store.path("plc").exists());
    }
}
