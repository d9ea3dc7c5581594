//! How long each description takes to load: those in `CYCLEGATE_CORPUS`, or else the tests' own.

use std::path::{Path, PathBuf};
use std::process::ExitCode;
use std::time::{Duration, Instant};

use cyclegate::unstable::description::ReadError;
use cyclegate::unstable::powerlink::description::{Project, Xdd};
use cyclegate::unstable::profinet::description::Gsdml;

const LIMIT: Duration = Duration::from_millis(100);
const RUNS: usize = 9;

fn main() -> ExitCode {
    let folders = match std::env::var_os("CYCLEGATE_CORPUS").map(PathBuf::from) {
        Some(corpus) => {
            ["profinet/gsdml", "powerlink/xdd", "powerlink/cdc"].map(|it| corpus.join(it)).into()
        }
        None => vec![Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/descriptions/files")],
    };
    let entries =
        folders.iter().flat_map(|folder| folder.read_dir().expect("a folder of the corpus"));
    let mut files: Vec<_> = entries.map(|entry| entry.unwrap().path()).collect();
    files.retain(|file| !file.to_string_lossy().ends_with("xap.xml"));
    files.sort();
    let mut slowest = Duration::ZERO;
    for file in &files {
        let (name, kib) =
            (file.file_name().unwrap().display(), file.metadata().unwrap().len() / 1024);
        match median_time(file) {
            Ok(time) => {
                println!("{:>8.2} ms {kib:>6} KiB  {name}", time.as_secs_f64() * 1e3);
                slowest = slowest.max(time);
            }
            Err(error) => println!("    refused {kib:>6} KiB  {name}: {error}"),
        }
    }
    println!("The slowest took {slowest:.1?}; the limit is {LIMIT:?}.");
    // `cargo test` runs a benchmark without this flag, only to see that it works.
    let measuring = std::env::args().any(|argument| argument == "--bench");
    if slowest < LIMIT || !measuring { ExitCode::SUCCESS } else { ExitCode::FAILURE }
}

fn median_time(file: &Path) -> Result<Duration, ReadError> {
    let mut times = Vec::new();
    for _ in 0..RUNS {
        let start = Instant::now();
        match file.extension().and_then(|extension| extension.to_str()) {
            Some("xml") => drop(Gsdml::load(file)?),
            Some("cdc") => drop(Project::load(file)?),
            _ => drop(Xdd::load(file)?),
        }
        times.push(start.elapsed());
    }
    times.sort();
    Ok(times[RUNS / 2])
}
