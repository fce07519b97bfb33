// The ruleset editor: check, diff, apply, history and rollback.

import { Failure, call, messageOf, send } from "./client.js";
import { button, byId, fill, find, make, pill, show, table } from "./dom.js";
import { count, counted, moment } from "./format.js";

const shownDifferences = 200;
const lineHeight = 20;
const editor = find("editor", HTMLTextAreaElement);
const gutter = byId("gutter");
const result = byId("result");
const comment = find("comment", HTMLInputElement);
const confirmTime = find("confirm-time", HTMLSelectElement);

/** The ruleset that the edit began from. Its digest guards against overwriting someone else's change. */
let base = { text: "", digest: "", generation: 0 };
let running = 0;
/** The generation that the result says is running, or 0 if it says no such thing. */
let announced = 0;
/** @type {Set<number>} */
let badLines = new Set();

const edited = () => editor.value !== base.text;

/** Numbers only the lines in view, since a ruleset may have a hundred thousand. */
function drawGutter() {
  const first = Math.floor(editor.scrollTop / lineHeight);
  const last = Math.min(editor.value.split("\n").length, first + Math.ceil(editor.clientHeight / lineHeight) + 1);
  const lines = Array.from({ length: last - first }, (_, i) => first + i + 1);
  fill(gutter, ...lines.map((n) => (badLines.has(n) ? make("b", "", `● ${n}\n`) : `${n}\n`)));
  gutter.scrollTop = editor.scrollTop % lineHeight;
}

function drawState() {
  const behind = running > base.generation ? make("span", "warn", `, but generation ${running} runs now`) : "";
  show("editor-state", `generation ${base.generation}`, edited() ? ", edited" : "", behind);
  drawGutter();
}

/** @param {boolean} discard whether an edit may be lost */
async function load(discard) {
  const response = await send("GET", "ruleset");
  const text = await response.text();
  if (!discard && edited()) return;
  editor.value = text;
  base = { text: editor.value, digest: response.headers.get("ETag") ?? "", generation: Number(response.headers.get("Ruleset-Generation")) };
  badLines = new Set();
  drawState();
}

/** @param {Problem} problem */
function goTo({ line, column }) {
  const lines = editor.value.split("\n");
  const start = lines.slice(0, line - 1).reduce((n, text) => n + text.length + 1, 0);
  editor.focus();
  editor.setSelectionRange(start + Math.max(0, column - 1), start + (lines[line - 1]?.length ?? 0));
  editor.scrollTop = (line - 5) * lineHeight;
}

/**
 * @param {Problem[]} problems
 * @param {string} tone
 */
const problemList = (problems, tone) =>
  problems.map((p) => button(p.line ? `Line ${p.line}, column ${p.column}: ${p.message}` : p.message, `notice ${tone}`, () => p.line && goTo(p)));

/** @param {Difference[]} diff */
function diffView(diff) {
  if (diff.length === 0) return make("p", "muted", "No rule or setting differs.");
  const lines = diff.slice(0, shownDifferences).flatMap((d) => {
    if (d.kind === "moved") return [make("div", "head", `${d.name} moves from position ${d.old} to ${d.new}`)];
    return [
      make("div", "head", d.name, make("span", "muted", d.kind === "setting" ? "" : ` · rule ${d.kind}`)),
      ...(d.old ? [make("div", "mono bad", `− ${d.old}`)] : []),
      ...(d.new ? [make("div", "mono good", `+ ${d.new}`)] : []),
    ];
  });
  if (diff.length > shownDifferences) lines.push(make("div", "head", `and ${count(diff.length - shownDifferences)} more`));
  return make("div", "diff", ...lines);
}

/**
 * Shows how an action went.
 * @param {() => Promise<Node[]>} action
 */
async function report(action) {
  fill(result, make("p", "muted", "Working…"));
  announced = 0;
  badLines = new Set();
  try {
    fill(result, ...await action());
  } catch (error) {
    const problems = error instanceof Failure ? error.problems : [];
    badLines = new Set(problems.map((p) => p.line));
    const stale = error instanceof Failure && error.status === 412;
    fill(result, ...(problems.length ? problemList(problems, "bad") : [make("p", "notice bad", messageOf(error))]),
      stale ? button("Compare my edit with what runs now", "", rebase) : "");
  }
  drawState();
}

/**
 * @param {string} headline
 * @param {Change} change
 */
const outcome = (headline, change) => [make("p", "notice good", headline), ...problemList(change.warnings, "warn"), diffView(change.diff)];

/** @param {boolean} adopt whether the next Apply may replace what the diff starts from */
const check = (adopt) => report(async () => {
  /** @type {Change} */
  const change = await call("PUT", "ruleset", { query: { dry_run: "true" }, body: editor.value });
  if (adopt) base = { text: "", digest: change.replaced, generation: change.ruleset.generation };
  return outcome(change.changed ? "Valid. Nothing has been applied." : "Valid, and the same as what runs.", change);
});

const rebase = () => check(true);

/**
 * @param {string} method
 * @param {string} path
 * @param {import("./client.js").Options} options
 */
const commit = (method, path, options) => report(async () => {
  /** @type {Change} */
  const change = await call(method, path, { ...options, query: { ...options.query, comment: comment.value, confirm: confirmTime.value } });
  comment.value = "";
  await Promise.all([drawHistory(), load(editor.value === options.body)]);
  announced = change.ruleset.generation;
  return outcome(change.changed ? `Generation ${change.ruleset.generation} runs on every lcore.` : "That ruleset runs already.", change);
});

/** @param {number} generation */
const offerRollback = (generation) => report(async () => {
  const query = { generation: String(generation) };
  /** @type {Change} */
  const change = await call("POST", "ruleset/rollback", { query: { ...query, dry_run: "true" } });
  const go = button(`Roll back to generation ${generation}`, "primary writes", () => commit("POST", "ruleset/rollback", { query, ifMatch: change.replaced }));
  go.id = "roll-back";
  return [make("div", "row", make("span", "grow", "Going back would change this:"), go), diffView(change.diff)];
});

async function drawHistory() {
  /** @type {{generations: Revision[]}} */
  const { generations } = await call("GET", "ruleset/history");
  fill(byId("history"), table(generations, "", [
    ["#", "", (r) => make("b", "", String(r.generation))],
    ["Change", "wide", (r) => [r.comment ?? counted(r.rules, "rule"), make("small", "", `${moment(r.time)} · ${r.origin} · ${r.actor}`)]],
    ["", "number", (r) => (r === generations[0] ? pill("current") : button("Roll back…", "quiet", () => offerRollback(r.generation)))],
  ]));
}

editor.addEventListener("input", drawState);
editor.addEventListener("scroll", drawGutter);
addEventListener("resize", drawGutter);
addEventListener("beforeunload", (event) => edited() && event.preventDefault());
byId("check").addEventListener("click", () => check(false));
byId("apply").addEventListener("click", () => commit("PUT", "ruleset", { body: editor.value, ifMatch: base.digest }));
byId("editor-reset").addEventListener("click", () => {
  if (!edited() || confirm("Discard your edit?")) void report(() => load(true).then(() => [hint()]));
});

const hint = () => make("p", "muted", "Check shows errors, warnings and what would change. Nothing changes until you apply.");
fill(result, hint());

/** @type {View} */
export const ruleset = {
  open: drawGutter,
  async update(status) {
    if (announced && status.ruleset.generation > announced) {
      announced = 0;
      fill(result, make("p", "notice warn", `That change has been undone or replaced. Generation ${status.ruleset.generation} runs now.`));
    }
    if (status.ruleset.generation === running) return;
    await Promise.all([drawHistory(), load(false)]);
    running = status.ruleset.generation;
    drawState();
  },
};
