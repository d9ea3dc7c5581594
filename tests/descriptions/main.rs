//! The readers of vendors' files, on small files of our own.

mod bad_input;
mod gsdml;
mod project;
mod xdd;

const GSDML: &str = include_str!("files/scale.gsdml.xml");
const XDC: &str = include_str!("files/valves.xdc");

/// A fixture with one change, which must apply.
fn changed(text: &str, from: &str, to: &str) -> Vec<u8> {
    assert!(text.contains(from), "{from}");
    text.replacen(from, to, 1).into_bytes()
}
