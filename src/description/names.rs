//! Vendors' texts, made fit for a terminal and for a configuration.

use std::collections::HashMap;

const LONGEST_KEY: usize = 200;

/// Control characters and runs of white space become one space.
pub fn one_line(text: &str) -> String {
    let reorders = |c| matches!(c, '\u{202A}'..='\u{202E}' | '\u{2066}'..='\u{2069}');
    let words = text.split(|c: char| c.is_control() || c.is_whitespace() || reorders(c));
    words.filter(|word| !word.is_empty()).collect::<Vec<_>>().join(" ")
}

pub fn hexadecimal(octets: &[u8]) -> String {
    octets.iter().map(|octet| format!("{octet:02X}")).collect::<Vec<_>>().join(" ")
}

/// Whether a user who wrote one meant the other: case and punctuation do not count.
pub fn same_name(one: &str, other: &str) -> bool {
    key(one).eq_ignore_ascii_case(&key(other))
}

/// Words of ASCII letters and digits, joined by `_`.
fn key(name: &str) -> String {
    let mut key = String::with_capacity(name.len());
    for c in name.chars() {
        match c {
            'a'..='z' | 'A'..='Z' | '0'..='9' => key.push(c),
            'ä' | 'Ä' => key.push_str(if c == 'ä' { "ae" } else { "Ae" }),
            'ö' | 'Ö' => key.push_str(if c == 'ö' { "oe" } else { "Oe" }),
            'ü' | 'Ü' => key.push_str(if c == 'ü' { "ue" } else { "Ue" }),
            'ß' => key.push_str("ss"),
            'µ' => key.push('u'),
            _ if key.is_empty() || key.ends_with('_') => {}
            _ => key.push('_'),
        }
    }
    key.truncate(key.trim_end_matches('_').len());
    key
}

/// Hands out the names that a configuration uses. No two are the [same](same_name).
#[derive(Debug, Default)]
pub struct Keys {
    /// How often each was asked for.
    taken: HashMap<String, usize>,
}

impl Keys {
    /// A repeated name gets `_2`, `_3` and so on.
    pub fn make(&mut self, name: &str) -> String {
        let mut made = key(&name[..name.floor_char_boundary(LONGEST_KEY)]);
        if !made.starts_with(|c: char| c.is_ascii_alphabetic()) {
            // A number would be taken for a slot, an index or a bit.
            made = key(&format!("item_{made}"));
        }
        loop {
            let count = self.taken.entry(made.to_ascii_lowercase()).or_default();
            *count += 1;
            if *count == 1 {
                return made;
            }
            made = format!("{made}_{count}");
        }
    }
}
