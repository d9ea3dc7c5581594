//! Mistakes in the keys.

use cyclegate::unstable::config::Config;

use crate::configs;
use crate::line::relay;

#[track_caller]
fn is_refused(text: &str, words: &[&str]) {
    let Err(problems) = Config::parse("test.toml", text) else { panic!("accepted: {text}") };
    assert!(words.iter().all(|word| problems.to_string().contains(word)), "{problems}");
}

#[test]
fn mistakes_in_ptcp_come_with_a_fix() {
    for (keys, words) in [
        (r#"role = "mastr""#, ["`role` cannot have this value", "did you mean `master`"]),
        (r#"priority = "primary""#, ["only a master has a priority", r#"role = "master""#]),
        (r#"domain = "line-1""#, ["not the UUID of a sync domain", "write a UUID such as"]),
        (r#"domain = "00000000-0000-0000-0000-000000000000""#, ["not the UUID", "status"]),
        (r#"window = "1s""#, ["`window` is out of range", "100ns to 10ms"]),
        ("onestep = true", ["unknown key", "did you mean `one_step`"]),
    ] {
        is_refused(&relay([0, 1], keys), &words);
    }
}

#[test]
fn mistakes_in_the_cycle_lock_come_with_a_fix() {
    for (keys, words) in [
        (r#"phase = "100us""#, ["`phase` needs `lock_to`", r#"lock_to = "plc""#]),
        ("lock_to = \"plc\"\nphase = \"2ms\"", ["`phase` is out of range", "0ns to 1ms"]),
        (r#"lock_to = "plc""#, ["`plc` has no synchronised clock", "name a network"]),
        (r#"lock_to = "pcl""#, ["there is no network `pcl`", "did you mean `plc`"]),
    ] {
        is_refused(&(configs::networks(keys) + &configs::node(1, &["u8"])), &words);
    }
}
