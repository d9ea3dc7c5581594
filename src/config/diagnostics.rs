//! Problems with their place in a file, as people and programs read them.

use std::fmt;

use serde::Serialize;

use crate::settings::{Problem, Problems, Refusal, Severity};

/// A longer line is not quoted.
const MAX_QUOTED_LEN: usize = 240;

#[derive(Clone, Debug, Serialize)]
pub struct Diagnostic {
    pub severity: &'static str,
    pub file: String,
    /// Counted from 1, and absent when the whole file is meant.
    pub line: Option<usize>,
    pub column: Option<usize>,
    pub cause: String,
    pub fix: String,
    /// The line, and the marks to print under it.
    #[serde(skip)]
    quotation: Option<(String, String)>,
}

#[derive(Clone, Debug, Default)]
pub struct Diagnostics {
    pub list: Vec<Diagnostic>,
    more_errors: bool,
}

impl Diagnostics {
    pub(super) fn of_file(file: &str, Refusal { cause, fix }: Refusal) -> Self {
        let (file, severity) = (file.to_owned(), "error");
        let diagnostic =
            Diagnostic { severity, file, line: None, column: None, cause, fix, quotation: None };
        Self { list: vec![diagnostic], more_errors: false }
    }

    pub(super) fn locate(file: &str, text: &str, problems: Problems) -> Self {
        let mut all = Self { list: Vec::new(), more_errors: problems.is_full() };
        problems.by_file(file, text, |file, text, problems| all.add(file, text, problems));
        all
    }

    fn add(&mut self, file: &str, text: &str, problems: Vec<Problem>) {
        let mut lines = text.split('\n');
        let (mut number, mut start, mut line) = (1, 0, lines.next().unwrap_or_default());
        for problem in problems {
            while problem.span.start > start + line.len()
                && let Some(next) = lines.next()
            {
                (number, start, line) = (number + 1, start + line.len() + 1, next);
            }
            let (before, marked) =
                line.split_at(line.floor_char_boundary(problem.span.start - start));
            let marked = &marked[..marked.floor_char_boundary(problem.span.len())];
            let column = before.chars().count() + 1;
            let quotation = (line.len() <= MAX_QUOTED_LEN && problem.span.end > 0).then(|| {
                let marks = "^".repeat(marked.trim_end().chars().count().max(1));
                (printable(line.trim_end()), " ".repeat(column - 1) + &marks)
            });
            let undecodable = marked.contains(char::REPLACEMENT_CHARACTER);
            self.list.push(Diagnostic {
                severity: if problem.severity == Severity::Error { "error" } else { "warning" },
                file: file.to_owned(),
                line: Some(number),
                column: Some(column),
                cause: printable(&problem.cause),
                fix: if undecodable { "save the file as UTF-8".into() } else { problem.fix },
                quotation,
            });
        }
    }
}

/// Keeps a file's control characters away from the terminal, and a huge key off it.
fn printable(text: &str) -> String {
    text.chars().take(4 * MAX_QUOTED_LEN).map(|c| if c.is_control() { ' ' } else { c }).collect()
}

impl fmt::Display for Diagnostic {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(out, "{}", self.file)?;
        if let (Some(line), Some(column)) = (self.line, self.column) {
            write!(out, ":{line}:{column}")?;
        }
        writeln!(out, ": {}: {}", self.severity, self.cause)?;
        if let Some((line, marks)) = &self.quotation {
            writeln!(out, "  | {line}\n  | {marks}")?;
        }
        write!(out, "  fix: {}", printable(&self.fix))
    }
}

impl fmt::Display for Diagnostics {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut parts: Vec<String> = self.list.iter().map(Diagnostic::to_string).collect();
        if self.more_errors {
            parts.push("There may be more errors: mend these first.".into());
        }
        out.write_str(&parts.join("\n\n"))
    }
}

impl std::error::Error for Diagnostics {}
