//! The commands' end of the control socket.

use std::io::{self, BufRead, BufReader, Write};
use std::os::unix::net::UnixStream;
use std::path::PathBuf;

use serde::de::DeserializeOwned;

use super::Failure;
use crate::gateway::remote::{Order, SOCKET_NAME};
use crate::gateway::{SYSTEM_STATE_DIR, default_state_dir};

#[derive(clap::Args)]
pub struct Remote {
    /// The running gateway's state folder, which holds its control socket
    #[arg(long, value_name = "DIR")]
    state_dir: Option<PathBuf>,
}

impl Remote {
    pub fn call<T: DeserializeOwned>(&self, order: &Order) -> Result<T, Failure> {
        Ok(self.open(order)?.0)
    }

    /// Gives the answer, and whatever follows it.
    pub fn open<T: DeserializeOwned>(
        &self,
        order: &Order,
    ) -> Result<(T, BufReader<UnixStream>), Failure> {
        let mut stream = BufReader::new(self.connect()?);
        let gone =
            |error: io::Error| Failure::Failed(format!("the gateway did not answer: {error}"));
        let order = serde_json::to_string(order).map_err(io::Error::from)?;
        // A gateway that refuses may close before it reads, and its reason is what matters then.
        let _ = stream.get_ref().write_all(format!("{order}\n").as_bytes());
        let mut line = String::new();
        stream.read_line(&mut line).map_err(gone)?;
        let answer: Result<T, String> =
            serde_json::from_str(&line).map_err(|error| gone(error.into()))?;
        Ok((answer.map_err(Failure::Failed)?, stream))
    }

    /// A user's own gateway comes before the system's.
    fn connect(&self) -> Result<UnixStream, Failure> {
        let own = Some(default_state_dir()).filter(|folder| folder.join(SOCKET_NAME).exists());
        let path =
            self.state_dir.clone().or(own).unwrap_or(SYSTEM_STATE_DIR.into()).join(SOCKET_NAME);
        UnixStream::connect(&path).map_err(|error| {
            let fix = match error.kind() {
                io::ErrorKind::PermissionDenied => "use sudo, or join the group that owns it",
                _ => "start the gateway, or name its folder with --state-dir",
            };
            Failure::Failed(format!("cannot reach a gateway at {}: {error}; {fix}", path.display()))
        })
    }
}
