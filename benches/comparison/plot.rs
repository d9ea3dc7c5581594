//! The latency plot: for each row a panel of percentiles, all on one logarithmic scale.

use std::fmt::Write;

use crate::row::{PERCENTILES, Results, Sample, median};

const COLUMNS: usize = 3;
const PANEL: (f64, f64) = (300.0, 270.0);
/// The curves' area within a panel.
const LEFT: f64 = 62.0;
const RIGHT: f64 = 276.0;
const TOP: f64 = 66.0;
const BOTTOM: f64 = 236.0;
/// From the bottom up, each ten times the one before.
const DECADES: [&str; 7] = ["10 ns", "100 ns", "1 µs", "10 µs", "100 µs", "1 ms", "10 ms"];
const LOWEST_MICROS: f64 = 0.01;
/// By side. They differ without colour too.
const STROKES: [&str; 2] =
    [r##"stroke="#0b62c4""##, r##"stroke="#c2570c" stroke-dasharray="5 3""##];

pub fn svg(results: &[Results]) -> Option<String> {
    let has_curve = |results: &&Results| results.samples.iter().any(|it| curve(it).is_some());
    let panels: Vec<_> = results.iter().filter(has_curve).filter_map(panel).collect();
    let width = PANEL.0 * panels.len().min(COLUMNS) as f64;
    let height = PANEL.1 * panels.len().div_ceil(COLUMNS) as f64;
    let place = |(index, panel): (usize, &String)| {
        let (x, y) = (PANEL.0 * (index % COLUMNS) as f64, PANEL.1 * (index / COLUMNS) as f64);
        format!("<g transform=\"translate({x} {y})\">\n{panel}</g>\n")
    };
    let body: String = panels.iter().enumerate().map(place).collect();
    (!panels.is_empty()).then(|| {
        format!(
            r#"<svg xmlns="http://www.w3.org/2000/svg" width="{width}" height="{height}" viewBox="0 0 {width} {height}" font-family="sans-serif" font-size="11">
<title>Percentiles of latency and timing error. Lower is better.</title>
<rect width="100%" height="100%" fill="white"/>
{body}</svg>
"#
        )
    })
}

fn panel(results: &Results) -> Option<String> {
    let title = results.row.title?;
    let mut svg = format!("<text x=\"12\" y=\"22\" font-weight=\"bold\">{title}</text>\n");
    let mut add = |element: String| writeln!(svg, "{element}").unwrap();
    for (decade, label) in (0..).zip(DECADES) {
        let y = y_of(LOWEST_MICROS * 10_f64.powi(decade));
        add(format!(r##"<path d="M{LEFT} {y:.1}H{RIGHT}" stroke="#ddd"/>"##));
        add(format!(
            r#"<text x="{LEFT}" y="{y:.1}" dx="-6" dy="4" text-anchor="end">{label}</text>"#
        ));
    }
    for (index, percent) in PERCENTILES.into_iter().enumerate() {
        let x = x_of(index);
        add(format!(
            r#"<text x="{x:.1}" y="{BOTTOM}" dy="16" text-anchor="middle">p{percent}</text>"#
        ));
    }
    for (side, samples) in results.samples.iter().enumerate() {
        let Some(curve) = curve(samples) else { continue };
        let point = |(index, micros)| format!("{:.1} {:.1}", x_of(index), y_of(micros));
        let points = Vec::from_iter(curve.into_iter().enumerate().map(point)).join("L");
        let (stroke, label, y) = (STROKES[side], results.row.labels[side], 36 + 14 * side);
        add(format!(
            r#"<path d="M{LEFT} {y}h22M{points}" fill="none" stroke-width="2" {stroke}/>"#
        ));
        add(format!(r#"<text x="{LEFT}" y="{y}" dx="28" dy="4">{label}</text>"#));
    }
    Some(svg)
}

/// Each percentile's median over the rounds.
fn curve(samples: &[Sample]) -> Option<Vec<f64>> {
    let at = |index: usize| median(samples.iter().filter_map(|it| Some(it.curve?[index])));
    (0..PERCENTILES.len()).map(at).collect()
}

fn x_of(index: usize) -> f64 {
    LEFT + (RIGHT - LEFT) * index as f64 / (PERCENTILES.len() - 1) as f64
}

fn y_of(micros: f64) -> f64 {
    let share = (micros / LOWEST_MICROS).log10() / (DECADES.len() - 1) as f64;
    BOTTOM - (BOTTOM - TOP) * share.clamp(0.0, 1.0)
}
