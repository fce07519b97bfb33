// Asks for rules that stop a flood, shows their cost, and applies them for a set time when told to.

import { call, messageOf } from "./client.js";
import { byId, fill, find, make, notify, show } from "./dom.js";
import { count, exactPercent } from "./format.js";

const ask = find("suggest", HTMLButtonElement);
const apply = find("suggest-apply", HTMLButtonElement);
const time = find("suggest-for", HTMLSelectElement);
const result = byId("suggestion");

/** @type {string[]} the rules that are shown, and so the only ones that Apply sends */
let offered = [];
/** The generation that Apply made, while it runs. */
let applied = 0;

/** @param {string[]} rules */
function offer(rules) {
  offered = rules;
  byId("suggest-actions").hidden = rules.length === 0;
}

/**
 * @param {SuggestedRule} rule
 * @param {string} [advice]
 */
function ruleView({ yaml, attack, baseline }, advice = "") {
  const cost = `Drops ${exactPercent(attack.dropped / (attack.of || 1))} of the packets that pass now, and ${count(baseline.dropped)} of ${count(baseline.of)} normal packets. `;
  return make("div", "diff", make("div", "head", cost, advice), make("div", "mono", `- ${yaml}`));
}

/** @param {Suggestion} s */
function present({ rules, limit, summary: [headline = "", ...details] }) {
  const advice = "This limit is not applied from here: in the ruleset, put it below the rules that drop and above those that pass.";
  fill(result, make("p", `notice ${rules.length ? "good" : "warn"}`, headline), ...rules.map((rule) => ruleView(rule)),
    ...(limit ? [ruleView(limit, advice)] : []), make("ul", "muted", ...details.map((sentence) => make("li", "", sentence))));
  offer(rules.map((rule) => rule.yaml));
}

ask.addEventListener("click", async () => {
  ask.disabled = true;
  applied = 0;
  offer([]);
  notify("suggest-note", "", "");
  fill(result, make("p", "muted", "Sampling the traffic for a few seconds…"));
  try {
    present(await call("POST", "suggest"));
  } catch (error) {
    fill(result, make("p", "notice bad", messageOf(error)));
  }
  ask.disabled = false;
});

apply.addEventListener("click", async () => {
  apply.disabled = true;
  try {
    /** @type {Change} */
    const change = await call("POST", "suggest/apply", { query: { for: time.value }, body: JSON.stringify({ rules: offered }) });
    applied = change.ruleset.generation;
    offer([]);
    notify("suggest-note", "good", `Applied as generation ${applied}, above your own rules. The bar at the top keeps them or ends them early.`);
  } catch (error) {
    notify("suggest-note", "bad", messageOf(error));
  }
  apply.disabled = false;
});

/** @param {Status} status */
export async function drawBaseline(status) {
  if (applied && status.ruleset.generation > applied) {
    applied = 0;
    notify("suggest-note", "warn", `The ruleset has changed since these rules were applied: generation ${status.ruleset.generation} runs now.`);
  }
  /** @type {{summary: string}} */
  const baseline = await call("GET", "suggest/baseline").catch((error) => ({ summary: messageOf(error) }));
  show("baseline", baseline.summary);
}
