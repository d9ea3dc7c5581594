//! The log on standard error. A reader that stalls costs lines, never a connection.

use std::io::{self, Write};
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::{Duration, Instant};

use tracing::Level;

use crate::ring::{Sender, ring};

const WAITING_LINES: usize = 2048;
const WRITE_INTERVAL: Duration = Duration::from_millis(10);
const FLUSH_PATIENCE: Duration = Duration::from_secs(1);

#[derive(Clone)]
pub struct Log {
    lines: Sender<Vec<u8>>,
    lost: Arc<AtomicU64>,
}

impl Log {
    /// `CYCLEGATE_LOG` gives the level: `error`, `warn`, `info` or `debug`.
    pub fn start() -> Self {
        let (lines, waiting) = ring::<Vec<u8>>(WAITING_LINES);
        let log = Self { lines, lost: Arc::default() };
        let lost = Arc::clone(&log.lost);
        let _ = std::thread::Builder::new().name("log".into()).spawn(move || {
            loop {
                while let Some(line) = waiting.pop() {
                    let _ = io::stderr().write_all(&line);
                }
                if let count @ 1.. = lost.swap(0, Ordering::Relaxed) {
                    super::failure::tell(format_args!("{count} log lines were lost here"));
                }
                std::thread::sleep(WRITE_INTERVAL);
            }
        });
        let level = std::env::var("CYCLEGATE_LOG").ok().and_then(|level| level.parse().ok());
        let writer = log.clone();
        tracing_subscriber::fmt()
            .with_max_level(level.unwrap_or(Level::INFO))
            .with_target(false)
            .with_writer(move || writer.clone())
            .init();
        log
    }

    pub fn flush(&self) {
        // Once this empty line is taken, every line before it has been written.
        let _ = self.lines.push(Vec::new());
        let start = Instant::now();
        while !self.lines.is_empty() && start.elapsed() < FLUSH_PATIENCE {
            std::thread::sleep(Duration::from_millis(1));
        }
    }
}

impl Write for Log {
    /// The formatter passes each line whole.
    fn write(&mut self, line: &[u8]) -> io::Result<usize> {
        if self.lines.push(line.to_vec()).is_err() {
            self.lost.fetch_add(1, Ordering::Relaxed);
        }
        Ok(line.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}
