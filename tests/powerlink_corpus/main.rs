//! POWERLINK frames against Wireshark: those of real equipment, and our own.

mod agreement;
#[path = "../support/needs.rs"]
mod needs;
mod ours;
mod schema;
mod tshark;

use libtest_mimic::Arguments;
use needs::{Need, trial};

const CORPUS: &str = "CYCLEGATE_CORPUS";
const TSHARK: Need = Need::Program("tshark");

fn main() {
    let trials = vec![
        trial(
            "every_frame_of_the_corpus_parses_as_tshark_reads_it",
            &[Need::Folder(CORPUS), TSHARK],
            check_corpus,
        ),
        trial(
            "tshark_finds_the_intended_values_in_every_kind_of_our_frames",
            &[TSHARK],
            ours::check,
        ),
        trial(
            "the_exported_xdd_passes_the_schema",
            &[Need::Folder(CORPUS), Need::Program("xmllint")],
            || schema::check(&needs::folder(CORPUS).unwrap()),
        ),
    ];
    libtest_mimic::run(&Arguments::from_args(), trials).exit();
}

fn check_corpus() {
    let folder = needs::folder(CORPUS).unwrap().join("powerlink/captures");
    let mut frames = 0;
    for entry in folder.read_dir().expect("the corpus has POWERLINK captures") {
        frames += agreement::check(&entry.unwrap().path());
    }
    assert!(frames > 0, "{} has no POWERLINK frame", folder.display());
    println!("{frames} frames agree");
}
