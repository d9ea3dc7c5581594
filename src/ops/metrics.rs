//! The page at `/metrics`. Its names and labels are promised.

use std::time::Duration;

use prometheus::TextEncoder;
use prometheus::proto::{
    Bucket, Counter, Gauge, Histogram, LabelPair, Metric, MetricFamily, MetricType,
};

use super::{NetworkSnapshot, Snapshot};
use crate::role::{Figure, Timing};

pub use prometheus::TEXT_FORMAT as CONTENT_TYPE;

/// Steps of 1, 2 and 5 from 100 ns to 50 ms.
fn bucket_bounds() -> impl Iterator<Item = Duration> {
    (2..8).flat_map(|decade| [1, 2, 5].map(|step| Duration::from_nanos(step * 10_u64.pow(decade))))
}

pub fn render(snapshot: &Snapshot) -> String {
    let mut page = Page::default();
    let version = [("version", env!("CARGO_PKG_VERSION"))];
    page.whole("cyclegate_build_info", "Always 1; the label gives the version.", &version, true);
    page.whole(
        "cyclegate_healthy",
        "Whether both planes run.",
        &[],
        snapshot.stuck_plane().is_none(),
    );
    page.whole(
        "cyclegate_forced_signals",
        "Signals that an operator has forced.",
        &[],
        snapshot.forces.len() as u64,
    );
    if let Some(bytes) = super::status::resident_bytes() {
        page.whole("process_resident_memory_bytes", "Resident memory.", &[], bytes);
    }
    for network in &snapshot.networks {
        states(&mut page, network);
        ports(&mut page, network);
        frames(&mut page, network);
        figures(&mut page, network);
        timings(&mut page, network);
    }
    TextEncoder::new().encode_to_string(&page.0).expect("every family has a name and a metric")
}

fn states(page: &mut Page, network: &NetworkSnapshot) {
    let (label, status) = (("network", network.name.as_str()), &network.control.status);
    let identity = [label, ("protocol", network.protocol), ("role", network.role)];
    page.whole(
        "cyclegate_network_info",
        "Always 1; the labels describe the network.",
        &identity,
        true,
    );
    let help = "Whether process data flows with every peer that the network needs.";
    page.whole("cyclegate_network_ready", help, &[label], network.is_ready());
    let help = "Always 1; the label gives the state of the gateway's role.";
    page.whole("cyclegate_network_state", help, &[label, ("state", status.state)], true);
    for peer in &status.peers {
        let labels = [label, ("peer", &peer.name)];
        let help = "Whether process data flows with the peer.";
        page.whole("cyclegate_connection_up", help, &labels, peer.connected);
        let help = "Always 1; the label gives the state of the connection.";
        page.whole(
            "cyclegate_connection_state",
            help,
            &[label, labels[1], ("state", peer.state)],
            true,
        );
        let help = "Running connections that ended without being closed properly.";
        page.whole("cyclegate_connection_losses_total", help, &labels, peer.losses);
    }
}

fn ports(page: &mut Page, network: &NetworkSnapshot) {
    for (port, number) in network.ports.iter().zip(1..) {
        let number = format!("{number}");
        let place = [("network", network.name.as_str()), ("port", &number)];
        let kind = [
            ("interface", &*port.interface),
            ("driver", port.driver),
            ("time_stamps", port.stamps.label()),
        ];
        page.whole(
            "cyclegate_port_info",
            "Always 1; the labels describe the port.",
            &[&place[..], &kind].concat(),
            true,
        );
        page.whole(
            "cyclegate_link_up",
            "Whether the port has a link.",
            &place,
            port.sample.link_up,
        );
        for class in &port.sample.filter {
            for (verdict, count) in [("passed", class.passed), ("limited", class.limited)] {
                let labels = [place, [("class", class.class), ("verdict", verdict)]].concat();
                page.whole(
                    "cyclegate_xdp_frames_total",
                    "Frames that the XDP program saw.",
                    &labels,
                    count,
                );
            }
        }
    }
}

fn figures(page: &mut Page, network: &NetworkSnapshot) {
    for Figure { name, help, labels, value } in &network.control.status.figures {
        let own = labels.iter().map(|(label, value)| (*label, value.as_str()));
        let labels: Vec<_> = [("network", network.name.as_str())].into_iter().chain(own).collect();
        page.number(&format!("cyclegate_{name}"), help, &labels, *value);
    }
}

fn frames(page: &mut Page, network: &NetworkSnapshot) {
    let (label, stats) = (("network", network.name.as_str()), &network.stats);
    let help = "Frames that reached the data plane.";
    page.whole("cyclegate_frames_received_total", help, &[label], stats.frames_received);
    page.whole(
        "cyclegate_frames_sent_total",
        "Frames given to the port.",
        &[label],
        stats.frames_sent,
    );
    for (reason, count) in network.drops() {
        let labels = [label, ("reason", reason)];
        page.whole("cyclegate_frames_dropped_total", "Frames dropped, by reason.", &labels, count);
    }
    let help = "Cycles that the gateway should have started and did not.";
    page.whole("cyclegate_missed_cycles_total", help, &[label], stats.missed_cycles);
}

fn timings(page: &mut Page, network: &NetworkSnapshot) {
    let (labels, stats) = ([("network", network.name.as_str())], &network.stats);
    let help = "How far the time between two cycles was from the cycle time.";
    page.histogram("cyclegate_cycle_jitter_seconds", help, &labels, &stats.cycle_jitter);
    let help = "From a cyclic request until its answer arrived.";
    page.histogram("cyclegate_response_time_seconds", help, &labels, &stats.response_time);
    let help = "From a frame's arrival until its values were ready to leave.";
    page.histogram("cyclegate_transit_time_seconds", help, &labels, &stats.transit_time);
}

type Labels<'a> = [(&'a str, &'a str)];

#[derive(Default)]
struct Page(Vec<MetricFamily>);

impl Page {
    fn whole(&mut self, name: &str, help: &str, labels: &Labels<'_>, value: impl Into<u64>) {
        self.number(name, help, labels, value.into() as f64);
    }

    /// The name tells a counter from a gauge.
    fn number(&mut self, name: &str, help: &str, labels: &Labels<'_>, value: f64) {
        if name.ends_with("_total") {
            let mut counter = Counter::default();
            counter.set_value(value);
            self.add(name, help, MetricType::COUNTER, labels).set_counter(counter);
        } else {
            let mut gauge = Gauge::default();
            gauge.set_value(value);
            self.add(name, help, MetricType::GAUGE, labels).set_gauge(gauge);
        }
    }

    fn histogram(&mut self, name: &str, help: &str, labels: &Labels<'_>, timing: &Timing) {
        let bucket = |bound: Duration| {
            let mut bucket = Bucket::default();
            bucket.set_upper_bound(bound.as_nanos() as f64 / 1e9);
            bucket.set_cumulative_count(timing.count_up_to(bound));
            bucket
        };
        let mut histogram = Histogram::default();
        histogram.set_bucket(bucket_bounds().map(bucket).collect());
        histogram.set_sample_count(timing.count());
        histogram.set_sample_sum(timing.sum().as_secs_f64());
        self.add(name, help, MetricType::HISTOGRAM, labels).set_histogram(histogram);
    }

    fn add(
        &mut self,
        name: &str,
        help: &str,
        kind: MetricType,
        labels: &Labels<'_>,
    ) -> &mut Metric {
        let index = self.0.iter().position(|family| family.name() == name).unwrap_or_else(|| {
            let mut family = MetricFamily::default();
            family.set_name(name.into());
            family.set_help(help.into());
            family.set_field_type(kind);
            self.0.push(family);
            self.0.len() - 1
        });
        let pair = |&(name, value): &(&str, &str)| {
            let mut pair = LabelPair::default();
            pair.set_name(name.into());
            pair.set_value(value.into());
            pair
        };
        self.0[index].mut_metric().push_mut(Metric::from_label(labels.iter().map(pair).collect()))
    }
}
