//! The control socket's file and its clients.

use std::fs::{self, Permissions};
use std::io::{self, BufRead, BufReader, Read, Write};
use std::net::Shutdown;
use std::os::unix::fs::PermissionsExt;
use std::os::unix::net::{UnixListener, UnixStream};
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Duration;

use super::{Order, Service};

pub const SOCKET_NAME: &str = "control.sock";
const MAX_CLIENTS: usize = 16;
const MAX_ORDER_LEN: u64 = 4 << 20;
const ORDER_TIMEOUT: Duration = Duration::from_secs(10);
const ACCEPT_INTERVAL: Duration = Duration::from_millis(10);

pub struct ControlSocket {
    listener: UnixListener,
    path: PathBuf,
}

impl ControlSocket {
    /// Only the gateway's own user and group may use it.
    pub fn bind(folder: &Path) -> io::Result<Self> {
        let (path, draft) = (folder.join(SOCKET_NAME), folder.join("control.new"));
        if UnixStream::connect(&path).is_ok() {
            return Err(io::Error::other("another gateway uses it"));
        }
        fs::create_dir_all(folder)?;
        let _ = fs::remove_file(&draft);
        let listener = UnixListener::bind(&draft)?;
        listener.set_nonblocking(true)?;
        fs::set_permissions(&draft, Permissions::from_mode(0o660))?;
        fs::rename(&draft, &path)?;
        Ok(Self { listener, path })
    }

    /// Serves each client on a thread of its own until `has_stopped`.
    pub fn serve(&self, service: &Service<'_>, has_stopped: &(dyn Fn() -> bool + Sync)) {
        std::thread::scope(|scope| {
            let mut clients: Vec<Arc<UnixStream>> = Vec::new();
            while !has_stopped() {
                let Ok((stream, _)) = self.listener.accept() else {
                    std::thread::sleep(ACCEPT_INTERVAL);
                    continue;
                };
                clients.retain(|client| Arc::strong_count(client) > 1);
                if clients.len() == MAX_CLIENTS {
                    let _ =
                        reply(&stream, Err(format!("it serves {MAX_CLIENTS} commands already")));
                    continue;
                }
                let stream = Arc::clone(clients.push_mut(Arc::new(stream)));
                let _ = std::thread::Builder::new().name("command".into()).spawn_scoped(
                    scope,
                    move || {
                        // A client that goes away has only itself to blame.
                        let _ = attend(&stream, service);
                        let _ = stream.shutdown(Shutdown::Both);
                    },
                );
            }
            clients.iter().for_each(|client| drop(client.shutdown(Shutdown::Both)));
        });
    }
}

impl Drop for ControlSocket {
    fn drop(&mut self) {
        let _ = fs::remove_file(&self.path);
    }
}

fn attend(stream: &UnixStream, service: &Service<'_>) -> io::Result<()> {
    stream.set_read_timeout(Some(ORDER_TIMEOUT))?;
    let mut line = Vec::new();
    BufReader::new(stream.take(MAX_ORDER_LEN)).read_until(b'\n', &mut line)?;
    match serde_json::from_slice::<Order>(&line) {
        Ok(order) => service.obey(order, stream),
        Err(error) => reply(
            stream,
            Err(format!("it does not understand this command ({error}); use its own version")),
        ),
    }
}

pub(super) fn reply(
    mut stream: &UnixStream,
    answer: Result<serde_json::Value, String>,
) -> io::Result<()> {
    stream.write_all(format!("{}\n", serde_json::to_string(&answer)?).as_bytes())
}
