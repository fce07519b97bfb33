// The overview's tables of ports and of address sets.

import { call } from "./client.js";
import { byId, make, pill, show, table } from "./dom.js";
import { between, count, counted, measure, short } from "./format.js";

/** @param {Port} port */
function linkState(port) {
  if (port.fault) return "failed";
  if (port.held_down) return "held down";
  return port.link_up ? "up" : "down";
}

/** @param {Port} port what has gone wrong with it, beyond the counts in its row */
const troubles = (port) => [
  port.fault, port.held_down && "its peer's link is down", port.reopened && `reopened ${counted(port.reopened, "time")}`,
  port.tx_too_large && `${counted(port.tx_too_large, "frame")} too large to send`,
  ...Object.entries(port.driver_drops ?? {}).map(([counter, n]) => `${counter} ${count(n)}`),
].filter(Boolean).join(" · ");

/**
 * @param {Status} status
 * @param {(counter: (status: Status) => number | undefined) => number} rate
 */
export function drawPorts(status, rate) {
  /** @type {(port: Port, way: "rx" | "tx") => string} */
  const traffic = (port, way) => {
    const of = (/** @type {keyof Traffic} */ unit) => rate((s) => s.ports.find((p) => p.name === port.name)?.[way][unit]);
    return `${short(of("packets"))} packets/s, ${measure(8 * of("bytes"), "bit/s")}`;
  };
  const lost = (/** @type {number} */ n) => make("span", n ? "bad" : "muted", count(n));
  show("ports", table(status.ports, "No ports.", [
    ["Port", "wide", (p) => [make("b", "", p.name), make("span", "muted", ` ${p.driver}, ${counted(p.rx_queues, "queue")}, ${p.steering} steering`),
      make("small", "bad", troubles(p))]],
    ["Zone", "labelled", (p) => p.zone],
    ["Sends to", "labelled", (p) => p.peer ?? make("span", "muted", "monitors only")],
    ["Link", "labelled", (p) => [pill(linkState(p)), linkState(p) === "up" && p.speed_mbps ? ` ${measure(p.speed_mbps * 1e6, "bit/s")}` : ""]],
    ["Received", "number", (p) => traffic(p, "rx")],
    ["Sent", "number", (p) => traffic(p, "tx")],
    ["Missed", "number", (p) => lost(p.rx_missed + p.rx_no_mbuf)],
    ["Errors", "number", (p) => lost(p.rx_errors + p.tx_errors)],
  ]));
}

/** @param {Status} status */
export async function drawSets(status) {
  /** @type {{sets: AddressSet[]}} */
  const { sets } = await call("GET", "sets").catch(() => ({ sets: [] }));
  byId("sets-card").hidden = sets.length === 0;
  show("sets", table(sets, "", [
    ["Set", "wide", (s) => [make("b", "", s.name), make("span", "muted", s.in_use ? "" : " not in the ruleset"), make("small", "bad", s.problem ?? "")]],
    ["Size", "number", (s) => make("b", "", count(s.size))],
    ["From the ruleset", "number", (s) => count(s.from_ruleset)],
    ["From the API", "number", (s) => count(s.from_api)],
    ["Bans", "number", (s) => count(s.bans)],
    ["Memory", "number", (s) => measure(s.memory_bytes, "B")],
    ["Changed", "number", (s) => (s.changed ? `${between(s.changed, status.time)} ago` : "never")],
  ]));
}
