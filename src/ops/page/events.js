// The log, newest first.

import { ask, byId, element } from "./common.js";

const KEPT = 500;
const LEVELS = { error: ["error", "bad"], warn: ["warning", "warn"] };

let lastId = 0;

/** What is shown stays until the gateway answers again. */
export function forgetEvents() {
  lastId = 0;
}

function line({ time, level, network, text }) {
  const [word, className] = LEVELS[level] ?? [level, ""];
  // Swedish is the locale that writes local time in the order of ISO 8601.
  const when = element("time", "", new Date(time).toLocaleString("sv", {
    year: "numeric", month: "2-digit", day: "2-digit",
    hour: "2-digit", minute: "2-digit", second: "2-digit", fractionalSecondDigits: 3,
  }).replace(",", "."));
  return element("li", className, when, ...[word, network, text].map((part) => element("span", "", part)));
}

export async function refreshEvents() {
  const after = lastId;
  const events = await ask(`api/events?after=${after}`);
  if (after !== lastId) return;
  const list = byId("events");
  if (after === 0) list.replaceChildren();
  for (const event of events) {
    list.prepend(line(event));
    lastId = event.id;
  }
  while (list.children.length > KEPT) list.lastChild.remove();
}
