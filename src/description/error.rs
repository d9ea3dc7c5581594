//! Why a file cannot be read.

use std::fmt;
use std::path::Path;

use super::one_line;
use crate::settings::Refusal;

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct ReadError {
    pub line: Option<usize>,
    pub cause: String,
    pub fix: String,
}

impl ReadError {
    pub fn new(cause: impl AsRef<str>, fix: impl Into<String>) -> Self {
        Self { line: None, cause: one_line(cause.as_ref()), fix: fix.into() }
    }

    pub fn at_line(self, line: usize) -> Self {
        Self { line: Some(line), ..self }
    }

    /// For the setting that named the file.
    pub fn refusal(self, path: &Path) -> Refusal {
        Refusal::new(format!("{}: {self}", path.display()), self.fix)
    }
}

impl fmt::Display for ReadError {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.line {
            Some(line) => write!(out, "line {line}: {}", self.cause),
            None => out.write_str(&self.cause),
        }
    }
}

impl From<std::io::Error> for ReadError {
    fn from(error: std::io::Error) -> Self {
        Self::new(format!("cannot read it: {error}"), "check the path and its permissions")
    }
}

impl std::error::Error for ReadError {}
