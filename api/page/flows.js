// Flow search, top talkers and deletion.

import { call, messageOf } from "./client.js";
import { button, byId, dot, ends, fill, find, make, meter, notify, pill, table } from "./dom.js";
import { colourOf, count, counted, endpoint, flowDetail, measure, span } from "./format.js";

const pageSize = "50";
const form = find("flow-search", HTMLFormElement);
const mode = find("flow-mode", HTMLSelectElement);
const previous = find("flow-previous", HTMLButtonElement);
const next = find("flow-next", HTMLButtonElement);

/** @type {Record<string, string>} */
let filter = {};
/** Where each page so far starts. */
let cursors = [""];
let nextCursor = "";
let requests = 0;
/** How far the appliance's clock is ahead of the browser's, in milliseconds. */
let skew = 0;

/** @param {Flow[]} flows */
function flowTable(flows) {
  const traffic = (/** @type {Traffic} */ t) => [measure(t.bytes, "B"), make("small", "", counted(t.packets, "packet"))];
  const since = (/** @type {string} */ time) => span((Date.now() + skew - Date.parse(time)) / 1000);
  return table(flows, "No live flow matches.", [
    ["App", "", (f) => [dot(colourOf(f.app ?? f.class)), f.app ?? f.class, make("small", "", f.app && f.app !== f.class ? `class ${f.class}` : "")]],
    ["Source → destination", "wide", (f) => [ends(f), make("small", "", flowDetail(f))]],
    ["State", "", (f) => pill(f.state)],
    ["Rule", "labelled", (f) => make("span", "name", f.rule)],
    ["Forward", "number", (f) => traffic(f.forward)],
    ["Reverse", "number", (f) => traffic(f.reverse)],
    ["Age", "number", (f) => since(f.started)],
    ["Idle", "number", (f) => since(f.last)],
    ["", "", (f) => button("Delete", "quiet writes", () => remove(f))],
  ]);
}

/** @returns {Promise<{content: Node, note: string, next?: string}>} */
async function fetchFlows() {
  if (mode.value === "list") {
    /** @type {FlowPage} */
    const page = await call("GET", "flows", { query: { ...filter, limit: pageSize, after: cursors.at(-1) ?? "" } });
    const note = page.next || cursors.length > 1 ? `page ${cursors.length}` : `${page.flows.length} found`;
    return { content: flowTable(page.flows), note, next: page.next };
  }
  /** @type {Top} */
  const top = await call("GET", "flows/top", { query: { ...filter, limit: pageSize, group: mode.value } });
  const note = `most bytes, of ${counted(top.scanned, "flow")}${top.approximate ? "; totals are lower bounds" : ""}`;
  if (mode.value === "flow") return { content: flowTable(top.talkers.flatMap((t) => t.flow ?? [])), note };
  const content = table(top.talkers, "No live flow matches.", [
    ["Address", "wide mono", (t) => t.address ?? ""],
    ["Flows", "number", (t) => count(t.flows)],
    ["Packets", "number", (t) => count(t.packets)],
    ["Bytes", "number", (t) => measure(t.bytes, "B")],
    ["", "optional", (t) => meter(t.bytes / (top.talkers[0]?.bytes || 1))],
  ]);
  return { content, note };
}

async function load() {
  const request = ++requests;
  const result = await fetchFlows().catch((error) => ({ content: make("p", "notice bad", messageOf(error)), note: "", next: "" }));
  if (request !== requests) return;
  fill(byId("flows"), result.content);
  fill(byId("flow-count"), result.note);
  nextCursor = result.next ?? "";
  previous.disabled = cursors.length === 1;
  next.disabled = !nextCursor;
}

/** @param {Flow} flow */
async function remove(flow) {
  try {
    await call("DELETE", `flows/${encodeURIComponent(flow.id)}`);
    notify("flow-note", "good", `Deleted ${endpoint(flow.src, flow.src_port)} → ${endpoint(flow.dst, flow.dst_port)}. Its next packet is judged as new.`);
  } catch (error) {
    notify("flow-note", "bad", messageOf(error));
  }
  await load();
}

function search() {
  filter = Object.fromEntries([...new FormData(form)].map(([name, value]) => [name, String(value).trim()]));
  cursors = [""];
  notify("flow-note", "", "");
  void load();
}

form.addEventListener("submit", (event) => {
  event.preventDefault();
  search();
});
form.addEventListener("change", (event) => event.target instanceof HTMLSelectElement && search());
previous.addEventListener("click", () => {
  if (cursors.length > 1) cursors.pop();
  void load();
});
next.addEventListener("click", () => {
  next.disabled = true;
  cursors.push(nextCursor);
  void load();
});

/**
 * Fills a list of choices, and keeps the one that is chosen.
 * @param {string} id
 * @param {string[]} names
 */
function offer(id, names) {
  const list = find(id, HTMLSelectElement);
  if (names.join() === [...list.options].slice(1).map((o) => o.value).join()) return;
  const chosen = list.value;
  list.replaceChildren(new Option("any", ""), ...names.map((name) => new Option(name, name, false, name === chosen)));
}

/** @type {View} */
export const flows = {
  open: search,
  update(status) {
    skew = Date.parse(status.time) - Date.now();
    offer("flow-class", status.counters.classes.map((c) => c.class));
    offer("flow-app", status.counters.apps.map((a) => a.app).sort());
  },
};
