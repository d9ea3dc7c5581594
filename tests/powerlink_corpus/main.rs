//! POWERLINK frames against Wireshark: those of real equipment, and our own.

mod agreement;
mod features;
#[path = "../support/needs.rs"]
mod needs;
mod ours;
mod projects;
mod replay;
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
            "tshark_finds_them_in_the_frames_of_the_further_features",
            &[TSHARK],
            features::check,
        ),
        trial(
            "our_node_answers_a_real_managing_node_as_the_real_nodes_did",
            &[Need::Folder(CORPUS), TSHARK],
            || replay::check_boot_ups(&corpus("captures")),
        ),
        trial("our_node_answers_a_real_tool_over_udp", &[Need::Folder(CORPUS), TSHARK], || {
            replay::check_udp(&corpus("captures"))
        }),
        trial(
            "real_lists_of_objects_are_read_and_written_alike",
            &[Need::Folder(CORPUS), TSHARK],
            || replay::check_lists(&corpus("captures")),
        ),
        trial("real_projects_and_configured_descriptions_boot", &[Need::Folder(CORPUS)], || {
            projects::check(&corpus(""))
        }),
        trial(
            "the_exported_xdd_passes_the_schema",
            &[Need::Folder(CORPUS), Need::Program("xmllint")],
            || schema::check(&needs::folder(CORPUS).unwrap()),
        ),
    ];
    libtest_mimic::run(&Arguments::from_args(), trials).exit();
}

fn corpus(folder: &str) -> std::path::PathBuf {
    needs::folder(CORPUS).unwrap().join("powerlink").join(folder)
}

fn check_corpus() {
    let folder = corpus("captures");
    let mut frames = 0;
    for entry in folder.read_dir().expect("the corpus has POWERLINK captures") {
        frames += agreement::check(&entry.unwrap().path());
    }
    assert!(frames > 0, "{} has no POWERLINK frame", folder.display());
    println!("{frames} frames agree");
}
