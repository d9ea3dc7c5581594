// One page of the signals. The gateway searches, so their number does not matter here.

import { ask, byId, count, element, show, tone } from "./common.js";

const PAGE_LENGTH = 100;

let skip = 0;
let latestRequest = 0;

function row({ name, type, value, good, forced }) {
  const quality = element("span", `pill ${tone(good)}`, good ? "good" : "bad");
  const cells = [[name], [type], [value], [quality, forced && element("span", "pill warn", "forced")]];
  return element("tr", forced ? "forced" : "", ...cells.map((cell) => element("td", "", ...cell)));
}

export async function refreshSignals() {
  const request = ++latestRequest;
  const query = new URLSearchParams({ search: byId("search").value.trim(), skip, limit: PAGE_LENGTH });
  const { matching, signals } = await ask(`api/signals?${query}`);
  if (request !== latestRequest) return;
  // A reload has taken signals away.
  if (skip > 0 && skip >= matching) return turnTo(0);
  show(byId("signals"), signals.map(row));
  byId("range").textContent =
    matching === 0 ? "None found" : `${count(skip + 1)}–${count(skip + signals.length)} of ${count(matching)}`;
  byId("previous").disabled = skip === 0;
  byId("next").disabled = skip + PAGE_LENGTH >= matching;
}

function turnTo(first) {
  skip = Math.max(first, 0);
  byId("signal-list").scrollTop = 0;
  // The regular refresh reports a gateway that does not answer.
  return refreshSignals().catch(console.warn);
}

let typingPause;
byId("search").addEventListener("input", () => {
  skip = 0;
  clearTimeout(typingPause);
  typingPause = setTimeout(() => turnTo(0), 150);
});
byId("previous").addEventListener("click", () => turnTo(skip - PAGE_LENGTH));
byId("next").addEventListener("click", () => turnTo(skip + PAGE_LENGTH));
