// Asks the engine what it would do with a packet.

import { call, messageOf } from "./client.js";
import { byId, dot, ends, fill, find, make, pill } from "./dom.js";
import { colourOf, counted, flowDetail, pairs } from "./format.js";

const port = find("question-port", HTMLSelectElement);
const given = find("question-form", HTMLSelectElement);
const hex = find("question-hex", HTMLTextAreaElement);
const field = (/** @type {string} */ name) => find(`question-${name}`, HTMLInputElement).value.trim();

function question() {
  if (given.value !== "fields") return { port: port.value, [given.value]: hex.value };
  return { port: port.value, src: field("src"), dst: field("dst"), vlan: field("vlan") ? Number(field("vlan")) : undefined, payload: hex.value };
}

/** @param {Answer} a */
function present(a) {
  const list = make("dl", "");
  /** @type {(term: string, ...details: import("./dom.js").Content[]) => void} */
  const add = (term, ...details) => list.append(make("dt", "", term), make("dd", "", ...details));
  const note = (/** @type {string} */ text) => make("p", "muted", text);

  add("Packet", ends(a), note(`comes in on ${a.port}, from ${a.zone}`));
  add("Class", dot(colourOf(a.class)), make("b", "", a.class), note(a.why_class));
  if (a.app) add("App", dot(colourOf(a.app)), make("b", "", a.app), a.message ? ` ${a.message}` : "", note(a.why_app ?? ""));
  if (a.dns_name) add("DNS name", make("span", "mono", a.dns_name), note(`type ${a.dns_type}`));
  if (a.server_name) add("Server name", make("span", "mono", a.server_name));
  if (a.alpn) add("ALPN", make("span", "mono", a.alpn.join(", ")));
  for (const [term, header] of Object.entries({ Magic: a.magic, PLUS: a.plus, SPUD: a.spud, UMTP: a.umtp, Options: a.options })) {
    if (header) add(term, make("span", "mono", pairs(header)));
  }
  if (a.flow) {
    const traffic = `${counted(a.flow.forward.packets, "packet")} forward and ${a.flow.reverse.packets} back so far`;
    add("Flow", make("b", "", `${a.state} `), pill(a.flow.state), note([traffic, flowDetail(a.flow)].filter(Boolean).join(" · ")));
  } else if (a.state) {
    add("Flow", make("b", "", a.state), note("it belongs to no live flow"));
  }
  add("Rule", make("b", "", a.rule), note(a.why_verdict));
  if (a.action) add("Action", a.action, a.to ? ` to ${a.to}` : "");
  if (a.reason) add("Counted as", a.reason);
  return [make("p", "verdict", pill(a.verdict), "by ", make("b", "", a.rule)), list];
}

given.addEventListener("change", () => {
  byId("question-fields").hidden = given.value !== "fields";
  fill(byId("question-hex-label"), given.value === "fields" ? "UDP payload, in hex" : "The bytes, in hex");
});

byId("question").addEventListener("submit", async (event) => {
  event.preventDefault();
  try {
    fill(byId("answer"), ...present(await call("POST", "explain", { body: JSON.stringify(question()) })));
  } catch (error) {
    fill(byId("answer"), make("p", "notice bad", messageOf(error)));
  }
});

/** @type {View} */
export const explain = {
  update(status) {
    if (port.length !== status.ports.length) port.replaceChildren(...status.ports.map((p) => new Option(`${p.name} (${p.zone})`, p.name)));
  },
};
