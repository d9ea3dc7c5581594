// Percentiles over time, from what each histogram has gained since the last look.

import { ask, byId, element, show } from "./common.js";

const SPAN_S = 60;
/** A longer pause between two looks breaks the line. */
const GAP_S = 5;
const COLOURS = 4;
const [LEFT, RIGHT, TOP, BOTTOM] = [52, 596, 8, 130];
/** The powers of ten, in seconds, that the axis spans. */
const [LOWEST, HIGHEST] = [-7, -1];

const plots = [
  { id: "jitter", metric: "cyclegate_cycle_jitter_seconds", networks: new Map() },
  { id: "transit", metric: "cyclegate_transit_time_seconds", networks: new Map() },
];

/** For each network, its buckets' bounds and cumulative counts. */
function histograms(page, metric) {
  const found = new Map();
  const sample = new RegExp(`^${metric}_bucket\\{network="(.*)",le="(.*)"\\} (.*)$`, "gm");
  for (const [, network, bound, count] of page.matchAll(sample)) {
    if (!found.has(network)) found.set(network, []);
    found.get(network).push({ bound: bound === "+Inf" ? Infinity : Number(bound), count: Number(count) });
  }
  return found;
}

/** Null when nothing was measured in between, or the counts have started anew. */
export function percentiles(before, after) {
  const gains = after.map(({ count }, index) => count - before[index]?.count);
  const total = gains.at(-1);
  if (!(total > 0) || gains.some((gain) => gain < 0)) return null;
  const bound = (share) => after[gains.findIndex((gain) => gain >= share * total)].bound;
  return { median: bound(0.5), high: bound(0.99) };
}

function time(seconds) {
  const [unit, size] = seconds >= 1e-3 ? ["ms", 1e-3] : ["µs", 1e-6];
  return seconds === Infinity ? "off the scale" : `${Number((seconds / size).toPrecision(2))} ${unit}`;
}

function shape(tag, attributes, text = "") {
  const made = document.createElementNS("http://www.w3.org/2000/svg", tag);
  Object.entries(attributes).forEach(([name, value]) => made.setAttribute(name, value));
  made.textContent = text;
  return made;
}

const xOf = (age) => RIGHT - (age / SPAN_S) * (RIGHT - LEFT);
const yOf = (power) => BOTTOM - ((Math.min(power, HIGHEST) - LOWEST) / (HIGHEST - LOWEST)) * (BOTTOM - TOP);

function axes() {
  const shapes = [];
  for (let power = LOWEST; power <= HIGHEST; power++) {
    const y = yOf(power);
    shapes.push(shape("line", { x1: LEFT, x2: RIGHT, y1: y, y2: y }));
    shapes.push(shape("text", { x: LEFT - 6, y: y + 4 }, time(Number(`1e${power}`))));
  }
  for (let age = 0; age < SPAN_S; age += SPAN_S / 4) {
    shapes.push(shape("text", { x: xOf(age), y: BOTTOM + 16 }, age ? `${age} s ago` : "now"));
  }
  return shapes;
}

function trace(points, key, now) {
  const step = ({ at, values }, index) => {
    if (!values) return "";
    const before = points[index - 1];
    const place = `${xOf(now - at).toFixed(1)} ${yOf(Math.log10(values[key])).toFixed(1)}`;
    return before?.values && at - before.at < GAP_S ? `L${place}` : `M${place}h0`;
  };
  return points.map(step).join("");
}

function draw({ id, networks }, now) {
  const [shapes, legend] = [axes(), []];
  [...networks].forEach(([name, { points }], index) => {
    const colour = `series-${index % COLOURS}`;
    shapes.push(shape("path", { class: `${colour} median`, d: trace(points, "median", now) }));
    shapes.push(shape("path", { class: colour, d: trace(points, "high", now) }));
    const latest = points.at(-1).values;
    legend.push(element("span", colour, `● ${name}: ${latest ? time(latest.high) : "no data"}`));
  });
  show(byId(id), shapes);
  show(byId(`${id}-legend`), legend);
}

export async function refreshPlots() {
  const page = await ask("metrics");
  const now = performance.now() / 1000;
  for (const plot of plots) {
    const advance = ([name, buckets]) => {
      const before = plot.networks.get(name) ?? { buckets: [], points: [] };
      const points = before.points.filter(({ at }) => now - at <= SPAN_S);
      const isRecent = now - points.at(-1)?.at < GAP_S;
      points.push({ at: now, values: isRecent ? percentiles(before.buckets, buckets) : null });
      return [name, { buckets, points }];
    };
    plot.networks = new Map([...histograms(page, plot.metric)].map(advance));
    draw(plot, now);
  }
}
