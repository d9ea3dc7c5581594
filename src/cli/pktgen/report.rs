//! What `cyclegate pktgen` prints.

use std::io::{self, Write};

use serde::Serialize;

use crate::cli::table;
use crate::pktgen::{Outcome, Rate, StreamOutcome};

#[derive(Serialize)]
pub struct Report {
    pub driver: &'static str,
    pub trials: Vec<Outcome>,
    pub search: Option<Search>,
}

#[derive(Serialize)]
pub struct Search {
    highest_rate: Option<u64>,
    /// What kept it from being higher.
    limit: Limit,
}

#[derive(Clone, Copy, Serialize)]
#[serde(rename_all = "snake_case")]
enum Limit {
    Loss,
    Sender,
    Rate,
}

impl Report {
    pub fn conclude_search(&mut self, highest_rate: Option<u64>, ceiling: Rate) {
        let scheduled = self.trials.iter().filter(|trial| trial.streams[0].rate.is_some());
        // Each trial that fails is slower than the one that failed before it.
        let limit = match scheduled.rev().find(|trial| !trial.is_lossless()) {
            Some(trial) if trial.streams[0].lost > Some(trial.dropped_in_own_ports) => Limit::Loss,
            None if ceiling != Rate::Max => Limit::Rate,
            _ => Limit::Sender,
        };
        self.search = Some(Search { highest_rate, limit });
    }

    /// The only trial, or the best of a search.
    fn shown(&self) -> Option<&Outcome> {
        self.trials.iter().rfind(|trial| match &self.search {
            Some(search) => search.highest_rate.is_some() && trial.is_lossless(),
            None => true,
        })
    }

    pub fn write(&self, out: &mut impl Write) -> io::Result<()> {
        let Some(Outcome { seconds, dropped_in_own_ports, streams, .. }) = self.shown() else {
            return Ok(());
        };
        writeln!(out, "Sent for {seconds:.3} s in {} mode\n", self.driver)?;
        let header =
            ["Stream", "Sent", "Per second", "Received", "Lost", "Duplicates", "Out of order"];
        table::write(out, header, streams.iter().map(counts))?;
        if streams.iter().any(|stream| stream.wait.is_some()) {
            writeln!(out)?;
            let header = ["Stream", "From due until", "p50 µs", "p90", "p99", "p99.9", "Max"];
            table::write(out, header, streams.iter().flat_map(times))?;
        }
        if *dropped_in_own_ports > 0 {
            writeln!(out, "\nThe generator's own ports dropped {dropped_in_own_ports} frames.")?;
        }
        if let Some(Search { highest_rate: Some(rate), limit }) = self.search {
            let above = match limit {
                Limit::Loss => "Above it, frames were lost",
                Limit::Sender => "The generator was the limit, so the device may carry more",
                Limit::Rate => "It is the most that --rate allows",
            };
            writeln!(out, "\nThe highest rate without loss is {rate} frames a second. {above}.")?;
        }
        Ok(())
    }

    /// Loss is a finding. It is a failure only if the test could not be made.
    pub fn failure(&self, interface: &str) -> Option<String> {
        let Some(last) = self.trials.last() else {
            return Some("the search was stopped before its first result".into());
        };
        let total = |of: fn(&StreamOutcome) -> u64| last.streams.iter().map(of).sum::<u64>();
        match &self.search {
            Some(Search { highest_rate: Some(_), .. }) => None,
            _ if !last.kept_up => Some(format!(
                "{interface} cannot send {} frames a second in {} mode: it reached {}; lower the \
                 rates, give the generator a core of its own, or try another --driver",
                total(|stream| stream.rate.unwrap_or(0)),
                self.driver,
                total(|stream| stream.sent_per_second),
            )),
            _ if total(|stream| stream.sent) == 0 => Some(format!("{interface} took no frame")),
            _ if last.streams.iter().all(|stream| stream.received == Some(0)) => {
                Some("no frame came back; check the cables, --receive and --to".into())
            }
            Some(_) => Some("none of the rates that were tried was without loss".into()),
            None => None,
        }
    }
}

/// One line on a trial of a search.
pub fn progress(trial: &Outcome) -> String {
    let StreamOutcome { rate, sent, sent_per_second, lost, .. } = trial.streams[0];
    let (rate, lost) = (rate.map_or("max".into(), |rate| rate.to_string()), lost.unwrap_or(0));
    let pace = if trial.kept_up { "" } else { "only " };
    format!("rate {rate}: sent {pace}{sent_per_second} a second, and lost {lost} of {sent}")
}

fn counts(stream: &StreamOutcome) -> [String; 7] {
    let count = |count: Option<u64>| count.map_or("-".into(), |count| count.to_string());
    [
        stream.name.into(),
        stream.sent.to_string(),
        stream.sent_per_second.to_string(),
        count(stream.received),
        count(stream.lost),
        count(stream.duplicates),
        count(stream.out_of_order),
    ]
}

fn times(stream: &StreamOutcome) -> impl Iterator<Item = [String; 7]> {
    [("sent", stream.wait), ("received", stream.latency)].into_iter().filter_map(|(until, it)| {
        let it = it?;
        let [p50, p90, p99, p999, max] =
            [it.p50_us, it.p90_us, it.p99_us, it.p999_us, it.max_us].map(|it| format!("{it:.1}"));
        Some([stream.name.into(), until.into(), p50, p90, p99, p999, max])
    })
}
