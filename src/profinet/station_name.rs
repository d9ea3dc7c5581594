//! The rules for a NameOfStation (4.3.1.4.15).

pub const MAX_LEN: usize = 240;
const MAX_LABEL_LEN: usize = 63;

/// The error is the rule that `name` breaks.
pub fn check(name: &str) -> Result<(), &'static str> {
    let labels: Vec<&str> = name.split('.').collect();
    let is_number = |text: &str, digits: std::ops::RangeInclusive<usize>| {
        digits.contains(&text.len()) && text.bytes().all(|octet| octet.is_ascii_digit())
    };
    let names_port =
        labels[0].strip_prefix("port-").is_some_and(|rest| match rest.split_once('-') {
            Some((port, slot)) => is_number(port, 3..=3) && is_number(slot, 5..=5),
            None => is_number(rest, 3..=3),
        });
    if !(1..=MAX_LEN).contains(&name.len()) {
        Err("a station name has 1 to 240 characters")
    } else if !name.bytes().all(|octet| matches!(octet, b'a'..=b'z' | b'0'..=b'9' | b'-' | b'.')) {
        Err("a station name has only lower-case letters, digits, `-` and `.`")
    } else if labels.iter().any(|label| !(1..=MAX_LABEL_LEN).contains(&label.len())) {
        Err("each part of a station name between dots has 1 to 63 characters")
    } else if labels.iter().any(|label| label.starts_with('-') || label.ends_with('-')) {
        Err("no part of a station name starts or ends with `-`")
    } else if labels.len() == 4 && labels.iter().all(|label| is_number(label, 1..=3)) {
        Err("a station name must not look like an IP address")
    } else if names_port {
        Err("a station name must not start like a port's name")
    } else {
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn names_follow_the_rules() {
        let longest = vec!["a".repeat(59); 4].join(".") + "a";
        for name in ["a", "press-1.line2", "1.2.3", "1.2.3.4444", "port-01", "a.port-001", &longest]
        {
            assert_eq!(check(name), Ok(()), "{name}");
        }
        let (too_long, long_label) = (longest + "a", "a".repeat(64));
        let wrong = ["", "Press", "a_b", "ö", "a..b", "a.", "-a", "a-.b", "10.0.0.999", "port-001"];
        for name in wrong.into_iter().chain(["port-001-00002.a", &too_long, &long_label]) {
            assert!(check(name).is_err(), "{name}");
        }
    }
}
