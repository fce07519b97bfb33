// The first view: traffic over time, drops, rules, lcores, ports and sets.

import { Chart, longestWindow } from "./chart.js";
import { call } from "./client.js";
import { byId, dot, find, make, meter, pill, show, table } from "./dom.js";
import { colourOf, count, measure, percent, short } from "./format.js";
import { drawPorts, drawSets } from "./ports.js";

const namedSeries = 10;
const shownRules = 100;
const trafficChart = new Chart(byId("traffic-chart"), "Packets a second by app or class");
const chartBy = find("chart-by", HTMLSelectElement);
const verdictChart = new Chart(byId("verdict-chart"), "Packets a second by verdict");
const search = find("rules-search", HTMLInputElement);
const sort = find("rules-sort", HTMLSelectElement);

/** @type {{time: number, classes: Map<string, number>, apps: Map<string, number>, passed: number, dropped: number}[]} */
let samples = [];
/** @type {Status | undefined} */
let latest;
/** @type {Status | undefined} */
let previous;
/** @type {{time: number, hits: Map<string, number>}} */
let lastRules = { time: 0, hits: new Map() };

/**
 * @template T
 * @param {T[]} items
 * @param {(item: T) => number} value
 */
const sum = (items, value) => items.reduce((total, item) => total + value(item), 0);

/** @param {{passed: number, dropped: number}[]} counts */
const all = (counts) => sum(counts, (c) => c.passed + c.dropped);

/** @param {(status: Status) => number | undefined} counter */
function rate(counter) {
  if (!latest || !previous) return 0;
  return Math.max(0, (counter(latest) ?? 0) - (counter(previous) ?? 0)) / (latest.uptime_seconds - previous.uptime_seconds);
}

/**
 * Notes a status, whichever view shows, so that the charts have no gaps.
 * @param {Status} status
 */
export function record(status) {
  const elapsed = status.uptime_seconds - (latest?.uptime_seconds ?? Infinity);
  if (elapsed >= 0 && elapsed < 0.25) return; // too close to the last for a steady rate
  [previous, latest] = [elapsed < 0 ? undefined : latest, status];
  if (!previous) {
    samples = []; // the first status, or the first after a restart
    return;
  }
  /** @type {(name: string, verdict: "passed" | "dropped") => number} */
  const of = (name, verdict) => rate((s) => s.counters.classes.find((c) => c.class === name)?.[verdict]);
  const names = status.counters.classes.map((c) => c.class);
  const apps = new Map(status.counters.apps.map(({ app }) => [app, rate((s) => all(s.counters.apps.filter((a) => a.app === app)))]));
  const rates = {
    apps: apps.set("no app", rate((s) => all(s.counters.classes) - all(s.counters.apps))), // what is not a UDP datagram
    classes: new Map(names.map((name) => [name, of(name, "passed") + of(name, "dropped")])),
    passed: sum(names, (name) => of(name, "passed")),
    dropped: sum(names, (name) => of(name, "dropped")),
  };
  if (samples.length === 0) samples.push({ ...rates, time: previous.uptime_seconds }); // an area needs two points
  samples.push({ ...rates, time: status.uptime_seconds });
  samples = samples.filter((s) => s.time >= status.uptime_seconds - longestWindow);
}

function drawCharts() {
  const times = samples.map((s) => s.time);
  const by = chartBy.value === "apps" ? "apps" : "classes";
  const active = [...samples.at(-1)?.[by].keys() ?? []]
    .map((name) => ({ name, values: samples.map((s) => s[by].get(name) ?? 0) }))
    .filter((c) => c.values.some((v) => v > 0));
  const ranked = [...active].sort((a, b) => sum(b.values, Number) - sum(a.values, Number));
  for (const { name } of ranked.slice(0, namedSeries)) colourOf(name); // the busiest get the first, strongest colours
  const minor = ranked.slice(namedSeries);
  const named = active.filter((c) => !minor.includes(c));
  if (minor.length) named.push({ name: "other", values: times.map((_, i) => sum(minor, (c) => c.values[i] ?? 0)) });
  trafficChart.set(times, named.map((c) => ({ ...c, colour: colourOf(c.name) })));
  verdictChart.set(times, [
    { name: "dropped", colour: "#df535c", values: samples.map((s) => s.dropped) },
    { name: "passed", colour: "#2aa876", values: samples.map((s) => s.passed) },
  ]);
}

/** @param {Status} status */
function drawTiles(status) {
  /** @type {(label: string, value: string, unit: string, note: string) => HTMLElement} */
  const tile = (label, value, unit, note) =>
    make("div", "card tile", make("span", "", label), make("strong", "", value, make("small", "", unit)), make("span", "", note));
  const { passed, dropped } = samples.at(-1) ?? { passed: 0, dropped: 0 };
  const { classes, flows } = status.counters;
  const load = Math.max(0, ...status.lcores.map((l) => l.load));
  show("tiles",
    tile("Received", short(rate((s) => sum(s.ports, (p) => p.rx.packets))), "packets/s", measure(8 * rate((s) => sum(s.ports, (p) => p.rx.bytes)), "bit/s")),
    tile("Passed", short(passed), "packets/s", `${count(sum(classes, (c) => c.passed))} in all`),
    tile("Dropped", short(dropped), "packets/s", `${percent(dropped / (passed + dropped || 1))} of traffic, ${count(sum(classes, (c) => c.dropped))} in all`),
    tile("Flows", count(flows), `of ${short(status.max_flows)}`, `${short(rate((s) => s.counters.flows_created))} new each second`),
    tile("Load", percent(load), "", status.lcores.length > 1 ? `busiest of ${status.lcores.length} lcores` : "of one lcore"));
}

/** @param {Status} status */
function drawTables(status) {
  const drops = Object.entries(status.counters.drops).filter(([, n]) => n > 0).sort((a, b) => b[1] - a[1]);
  const allDrops = sum(drops, ([, n]) => n);
  show("drops", table(drops, "Nothing has been dropped.", [
    ["Reason", "wide", ([reason]) => [make("b", "", reason), make("small", "", status.drop_meanings[reason] ?? "")]],
    ["Share", "optional", ([, n]) => meter(n / allDrops, "bad")],
    ["Per second", "number", ([reason]) => short(rate((s) => s.counters.drops[reason]))],
    ["Packets", "number", ([, n]) => short(n)],
  ]));
  const worst = status.counters.apps.filter((a) => a.dropped > 0).sort((a, b) => b.dropped - a.dropped);
  const dropped = sum(worst, (c) => c.dropped);
  show("dropped-apps", ...worst.slice(0, 5).map((c) => make("span", "", dot(colourOf(c.app)), c.app, make("b", "", percent(c.dropped / dropped)))));
  show("lcores", table(status.lcores, "No lcores.", [
    ["Lcore", "", (l) => [`${l.lcore} `, make("span", "muted", `on CPU ${l.cpu}`)]],
    ["Load", "", (l) => (l.stalled ? pill("stalled") : [meter(l.load, l.load > 0.85 ? "bad" : ""), percent(l.load)])],
    ["Flow table", "", (l) => [meter(l.flows / l.max_flows, l.flows > 0.9 * l.max_flows ? "bad" : ""), percent(l.flows / l.max_flows)]],
    ["Packets/s", "number", (l) => short(rate((s) => s.lcores.find((other) => other.lcore === l.lcore)?.packets))],
  ]));
  const hellos = Object.entries(status.counters.hellos).filter(([, n]) => n > 0).map(([result, n]) => `${short(n)} ${result}`);
  show("hellos", hellos.length ? `QUIC hellos: ${hellos.join(", ")}` : "");
  drawPorts(status, rate);
  show("pools", `${count(sum(status.pools, (p) => p.in_use))} of ${count(sum(status.pools, (p) => p.size))} mbufs in use`);
}

async function drawRules() {
  /** @type {RuleList} */
  const { rules, total } = await call("GET", "rules", { query: { search: search.value, sort: sort.value, limit: String(shownRules), short: "true" } });
  const [before, time] = [lastRules, performance.now() / 1000];
  lastRules = { time, hits: new Map(rules.map((r) => [r.name, r.packets])) };
  const most = Math.max(1, ...rules.map((r) => r.packets));
  // A built-in rule that has decided nothing is only clutter.
  const shown = rules.filter((r) => r.position || r.packets || r.name === "default" || search.value);
  show("rules-count", total > rules.length ? `first ${rules.length} of ${count(total)}` : "");
  show("rules", table(shown, "No rule has that in its name.", [
    ["#", "muted optional", (r) => String(r.position ?? "")],
    ["Rule", "wide", (r) => [make("b", "", r.name), make("small", "mono", r.summary ?? "")]],
    ["Action", "", (r) => pill(r.action)],
    ["Hits", "optional", (r) => meter(r.packets / most, ["drop", "reject"].includes(r.action) ? "bad" : "good")],
    ["Per second", "number", (r) => short(Math.max(0, r.packets - (before.hits.get(r.name) ?? r.packets)) / (time - before.time))],
    ["Packets", "number", (r) => count(r.packets)],
    ["Bytes", "number", (r) => measure(r.bytes, "B")],
  ]));
}

/** @type {View} */
export const overview = {
  async update(status) {
    drawTiles(status);
    drawCharts();
    drawTables(status);
    await Promise.all([drawRules(), drawSets(status)]);
  },
};
