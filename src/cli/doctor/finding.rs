//! What a check found. The field names and the verdicts are promised.

use serde::Serialize;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "lowercase")]
pub enum Verdict {
    Ok,
    /// The host does not tell.
    Unknown,
    /// The gateway runs, but worse than it could.
    Warning,
    /// The gateway cannot start.
    Error,
}

#[derive(Serialize)]
pub struct Finding {
    pub check: &'static str,
    pub interface: Option<String>,
    pub verdict: Verdict,
    pub text: String,
    pub fix: Option<String>,
}

/// A check that has not yet given its verdict.
#[derive(Clone, Copy)]
pub struct Check<'a> {
    name: &'static str,
    interface: Option<&'a str>,
}

impl<'a> Check<'a> {
    pub fn of_host(name: &'static str) -> Self {
        Self { name, interface: None }
    }

    pub fn of_card(name: &'static str, interface: &'a str) -> Self {
        Self { name, interface: Some(interface) }
    }

    pub fn ok(self, text: impl Into<String>) -> Finding {
        let interface = self.interface.map(str::to_owned);
        Finding { check: self.name, interface, verdict: Verdict::Ok, text: text.into(), fix: None }
    }

    pub fn unknown(self, text: impl Into<String>, fix: impl Into<String>) -> Finding {
        Finding { verdict: Verdict::Unknown, ..self.warning(text, fix) }
    }

    pub fn warning(self, text: impl Into<String>, fix: impl Into<String>) -> Finding {
        Finding { verdict: Verdict::Warning, fix: Some(fix.into()), ..self.ok(text) }
    }

    pub fn error(self, text: impl Into<String>, fix: impl Into<String>) -> Finding {
        Finding { verdict: Verdict::Error, ..self.warning(text, fix) }
    }

    pub fn unreadable(self, path: &str) -> Finding {
        self.unknown(format!("/{path} cannot be read"), "run this on the host, not in a container")
    }
}
