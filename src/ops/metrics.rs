//! The page at `/metrics`. Its names and labels are promised.

use std::time::Duration;

use prometheus::TextEncoder;
use prometheus::proto::{
    Bucket, Counter, Gauge, Histogram, LabelPair, Metric, MetricFamily, MetricType,
};

use super::{NetworkSnapshot, Snapshot};
use crate::role::Timing;

pub use prometheus::TEXT_FORMAT as CONTENT_TYPE;

/// Steps of 1, 2 and 5 from 100 ns to 50 ms.
fn bucket_bounds() -> impl Iterator<Item = Duration> {
    (2..8).flat_map(|decade| [1, 2, 5].map(|step| Duration::from_nanos(step * 10_u64.pow(decade))))
}

pub fn render(snapshot: &Snapshot) -> String {
    let mut page = Page::default();
    let version = [("version", env!("CARGO_PKG_VERSION"))];
    page.gauge("cyclegate_build_info", "Always 1; the label gives the version.", &version, true);
    page.gauge(
        "cyclegate_healthy",
        "Whether both planes run.",
        &[],
        snapshot.stuck_plane().is_none(),
    );
    if let Some(bytes) = super::status::resident_bytes() {
        page.gauge("process_resident_memory_bytes", "Resident memory.", &[], bytes);
    }
    for network in &snapshot.networks {
        states(&mut page, network);
        frames(&mut page, network);
        timings(&mut page, network);
    }
    TextEncoder::new().encode_to_string(&page.0).expect("every family has a name and a metric")
}

fn states(page: &mut Page, network: &NetworkSnapshot) {
    let (label, status) = (("network", network.name.as_str()), &network.control.status);
    let identity = [
        label,
        ("protocol", network.protocol),
        ("role", network.role),
        ("interface", &network.interface),
        ("driver", network.driver),
    ];
    page.gauge(
        "cyclegate_network_info",
        "Always 1; the labels describe the network.",
        &identity,
        true,
    );
    page.gauge("cyclegate_link_up", "Whether the port has a link.", &[label], network.port.link_up);
    let help = "Whether process data flows with every peer that the network needs.";
    page.gauge("cyclegate_network_ready", help, &[label], network.is_ready());
    let help = "Always 1; the label gives the state of the gateway's role.";
    page.gauge("cyclegate_network_state", help, &[label, ("state", status.state)], true);
    for peer in &status.peers {
        let labels = [label, ("peer", &peer.name)];
        let help = "Whether process data flows with the peer.";
        page.gauge("cyclegate_connection_up", help, &labels, peer.connected);
        let help = "Always 1; the label gives the state of the connection.";
        page.gauge(
            "cyclegate_connection_state",
            help,
            &[label, labels[1], ("state", peer.state)],
            true,
        );
        let help = "Running connections that ended without being closed properly.";
        page.counter("cyclegate_connection_losses_total", help, &labels, peer.losses);
    }
}

fn frames(page: &mut Page, network: &NetworkSnapshot) {
    let (label, stats) = (("network", network.name.as_str()), &network.stats);
    let help = "Frames that reached the data plane.";
    page.counter("cyclegate_frames_received_total", help, &[label], stats.frames_received);
    page.counter(
        "cyclegate_frames_sent_total",
        "Frames given to the port.",
        &[label],
        stats.frames_sent,
    );
    for (reason, count) in network.drops() {
        let labels = [label, ("reason", reason)];
        page.counter(
            "cyclegate_frames_dropped_total",
            "Frames dropped, by reason.",
            &labels,
            count,
        );
    }
    for class in &network.port.filter {
        for (verdict, count) in [("passed", class.passed), ("limited", class.limited)] {
            let labels = [label, ("class", class.class), ("verdict", verdict)];
            page.counter(
                "cyclegate_xdp_frames_total",
                "Frames that the XDP program saw.",
                &labels,
                count,
            );
        }
    }
    let help = "Cycles that the gateway should have started and did not.";
    page.counter("cyclegate_missed_cycles_total", help, &[label], stats.missed_cycles);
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
    fn gauge(&mut self, name: &str, help: &str, labels: &Labels<'_>, value: impl Into<u64>) {
        let mut gauge = Gauge::default();
        gauge.set_value(value.into() as f64);
        self.add(name, help, MetricType::GAUGE, labels).set_gauge(gauge);
    }

    fn counter(&mut self, name: &str, help: &str, labels: &Labels<'_>, value: u64) {
        let mut counter = Counter::default();
        counter.set_value(value as f64);
        self.add(name, help, MetricType::COUNTER, labels).set_counter(counter);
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
