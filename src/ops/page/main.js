import { ask, byId, element, show, tone } from "./common.js";
import { forgetEvents, refreshEvents } from "./events.js";
import { showNetworks } from "./networks.js";
import { refreshPlots } from "./plots.js";
import { refreshSignals } from "./signals.js";

const INTERVAL_MS = 1000;

let lastAnswer = null;
let lastUptime = 0;

function showState(text, className) {
  byId("state").textContent = text;
  byId("state").className = `pill ${className}`;
  document.title = `${text} · cyclegate`;
}

/** Greys out the page, as no value on it can be trusted; or, without a reason, restores it. */
function showSilence(reason) {
  byId("silence").textContent = reason;
  byId("silence").hidden = !reason;
  document.body.classList.toggle("silent", Boolean(reason));
}

function duration(seconds) {
  const units = [["d", 86400], ["h", 3600], ["min", 60]];
  const [unit, size] = units.find(([, size]) => seconds >= 2 * size) ?? ["s", 1];
  return `${Math.floor(seconds / size)} ${unit}`;
}

function showStatus({ healthy, ready, version, uptime_seconds, core, forces, networks }) {
  showState(ready ? "Data flows" : healthy ? "Not ready" : "Stuck", tone(ready));
  showSilence(healthy ? "" : "A thread of the gateway is stuck. What is shown may be old.");
  const facts = [`version ${version}`, `up ${duration(uptime_seconds)}`, core !== null && `core ${core}`];
  byId("facts").textContent = facts.filter(Boolean).join(" · ");
  const force = ({ signal, value, seconds_left }) =>
    element("li", "", `FORCED: ${signal} = ${value}, for ${duration(seconds_left)} more`);
  byId("forces").hidden = forces.length === 0;
  show(byId("forces"), forces.map(force));
  showNetworks(networks);
}

async function refresh() {
  try {
    const status = await ask("api/status");
    if (status.uptime_seconds < lastUptime) forgetEvents();
    lastUptime = status.uptime_seconds;
    await Promise.all([refreshSignals(), refreshPlots(), refreshEvents()]);
    showStatus(status);
    lastAnswer = new Date();
  } catch (error) {
    console.warn(error);
    // It may come back as another process, which numbers its events anew.
    forgetEvents();
    const since = lastAnswer ? ` What is shown is from ${lastAnswer.toLocaleString()}.` : "";
    showState("No answer", "bad");
    showSilence(`The gateway does not answer.${since}`);
  }
  setTimeout(refresh, INTERVAL_MS);
}

refresh();
