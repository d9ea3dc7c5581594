// The picture: a row for each network, from the gateway's ports to the peers on their line.

import { byId, count, element, show, tone, words } from "./common.js";

function port({ interface: name, link_up, driver }) {
  return element("div", `port ${tone(link_up)}`, element("b", "", name), ` ${link_up ? driver : "no link"}`);
}

function role(network) {
  const drops = Object.entries(network.frames_dropped).filter(([, frames]) => frames > 0);
  const facts = [
    ...Object.entries(network.details),
    ["frames", `${count(network.frames_received)} in, ${count(network.frames_sent)} out`],
    ["missed cycles", count(network.missed_cycles)],
    ...drops.map(([reason, frames]) => [`dropped as ${reason}`, count(frames)]),
  ];
  const fact = ([name, value]) => element("div", "", element("dt", "", words(name)), element("dd", "", value));
  return element(
    "div",
    `role ${tone(network.ready)}`,
    element("span", "pill", words(network.state)),
    element("b", "", network.name),
    ` · ${network.protocol.toUpperCase()} ${network.role.replaceAll("-", " ")}`,
    element("dl", "", ...facts.map(fact)),
  );
}

function peer({ name, state, connected, losses, last_error }) {
  const box = element(
    "div",
    "peer",
    element("b", "", name),
    element("span", "", words(state)),
    losses > 0 && element("small", "", `lost ${losses === 1 ? "once" : `${count(losses)} times`}`),
    !connected && last_error && element("small", "", last_error),
  );
  if (last_error) box.title = `Last error: ${last_error}`;
  return element("li", tone(connected), box);
}

export function showNetworks(networks) {
  const row = (network) => {
    // Those in trouble come first, so that none hides among two hundred.
    const peers = [...network.peers].sort((one, other) => one.connected - other.connected);
    return element(
      "div",
      "network",
      element("div", "", ...network.ports.map(port)),
      role(network),
      element("ul", "peers", ...peers.map(peer)),
    );
  };
  show(byId("networks"), networks.map(row));
}
