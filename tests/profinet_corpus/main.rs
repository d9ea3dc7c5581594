//! PROFINET against what others wrote: real controllers' captures, and Wireshark's decoder.

mod class3;
mod connects;
mod decoding;
#[path = "../support/needs.rs"]
mod needs;
#[allow(dead_code, reason = "shared with the tests in virtual time, which use all of it")]
#[path = "../profinet/rig.rs"]
mod rig;
#[allow(dead_code, reason = "shared with the tests in virtual time, which use all of it")]
#[path = "../profinet/tool.rs"]
mod tool;
mod tshark;

use libtest_mimic::Arguments;
use needs::{Need, trial};

const CORPUS: &str = "CYCLEGATE_CORPUS";

fn main() {
    let tshark = [Need::Program("tshark")];
    let corpus = [Need::Program("tshark"), Need::Folder(CORPUS)];
    let trials = vec![
        trial("every_real_connect_agrees_with_tshark", &corpus, connects::agree_with_tshark),
        trial(
            "real_connects_pass_the_checks_unless_they_need_more",
            &corpus,
            connects::pass_the_checks,
        ),
        trial("real_schedules_agree_with_tshark", &corpus, class3::real_schedules),
        trial("real_class_3_connects_pass_the_checks", &corpus, class3::real_connects),
        trial("tshark_reads_our_schedule", &tshark, class3::our_schedule),
        trial("tshark_reads_a_whole_life_of_a_connection", &tshark, decoding::whole_life),
        trial("tshark_reads_the_answers_to_a_tool", &tshark, decoding::answers_to_a_tool),
        trial("tshark_reads_a_station_in_a_line", &tshark, decoding::in_a_line),
        trial("tshark_joins_our_fragments", &tshark, decoding::fragments),
    ];
    libtest_mimic::run(&Arguments::from_args(), trials).exit();
}
