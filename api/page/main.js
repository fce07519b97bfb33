// Signs in, switches views, and asks for the status once a second.

import { Failure, call, hasToken, messageOf, setToken } from "./client.js";
import { byId, find, notify, show } from "./dom.js";
import { ruleset } from "./editor.js";
import { explain } from "./explain.js";
import { fleet } from "./fleet.js";
import { flows } from "./flows.js";
import { between, span } from "./format.js";
import { overview, record } from "./overview.js";
import { talkers } from "./talkers.js";

const interval = 1000;
const statusTimeout = 5000;
/** @type {Map<string, View>} */
const views = new Map(Object.entries({ overview, talkers, flows, explain, ruleset, fleet }));

/** @type {Status | undefined} */
let status;
/** @type {View | undefined} */
let open;
let timer = 0;
let polls = 0;

function route() {
  const wanted = views.has(location.hash.slice(1)) ? location.hash.slice(1) : "overview";
  for (const name of views.keys()) byId(`view-${name}`).hidden = !status || name !== wanted;
  for (const tab of byId("tabs").querySelectorAll("a")) tab.ariaCurrent = tab.hash === `#${wanted}` ? "page" : null;
  byId("tabs").hidden = byId("session").hidden = !status;
  byId("sign-in").hidden = hasToken();
  const view = status && views.get(wanted);
  if (view !== open) view?.open?.();
  open = view;
}

/**
 * @param {string} tone
 * @param {string} word
 */
function setHealth(tone, word) {
  byId("health").className = `pill ${tone}`;
  show("health", word);
}

/** @param {Status} s */
function drawHeader(s) {
  const { generation, confirm_by: deadline } = s.ruleset;
  const facts = [s.fleet?.node, `generation ${generation}`, `up ${span(s.uptime_seconds)}`, s.read_only && "read-only"];
  show("summary", facts.filter(Boolean).join(" · "));
  setHealth(s.healthy ? "good" : "bad", s.healthy ? "healthy" : "unhealthy");
  notify("trouble", "bad", [
    s.unhealthy,
    s.fleet && !s.fleet.connected && `Out of touch with etcd, so the ruleset cannot change: ${s.fleet.error}`,
    s.fleet?.refused && `This node refused the fleet's ruleset: ${s.fleet.refused}`,
  ].filter(Boolean).join("\n"));
  document.body.className = s.read_only ? "read-only" : "";
  byId("fleet-tab").hidden = !s.fleet;
  byId("pending").hidden = !deadline;
  if (deadline) show("pending-text", `Generation ${generation} undoes itself in ${between(s.time, deadline)} unless you keep it.`);
}

/** @param {string} why */
function signOut(why) {
  polls++;
  clearTimeout(timer);
  setToken("");
  status = undefined;
  byId("pending").hidden = true;
  notify("trouble", "", "");
  notify("sign-in-error", "bad", why);
  route();
  byId("token").focus();
}

async function poll() {
  clearTimeout(timer);
  const mine = ++polls;
  try {
    /** @type {Status} */
    const latest = await call("GET", "status", { timeout: statusTimeout });
    if (mine !== polls) return;
    status = latest;
    record(status);
    drawHeader(status);
    route();
    if (!document.hidden) await open?.update?.(status);
  } catch (error) {
    if (mine !== polls) return;
    if (error instanceof Failure && error.status === 401) return signOut("The appliance does not accept that token.");
    document.body.classList.add("stale");
    setHealth("bad", "no answer");
    notify("trouble", "bad", `${messageOf(error)} Trying again.`);
  }
  if (mine === polls) timer = setTimeout(poll, interval);
}

function navigate() {
  const token = /^#token=(.+)/.exec(location.hash) && new URLSearchParams(location.hash.slice(1)).get("token");
  if (token) {
    setToken(token);
    history.replaceState(null, "", location.pathname); // keeps it out of bookmarks and screen shares
  }
  if (!hasToken()) return signOut("");
  route();
  void poll();
}

/** @param {string} path */
async function settle(path) {
  try {
    await call("POST", path, { ifMatch: status?.ruleset.digest });
  } catch (error) {
    alert(messageOf(error));
  }
  await poll();
}

byId("sign-in").addEventListener("submit", (event) => {
  event.preventDefault();
  const field = find("token", HTMLInputElement);
  setToken(field.value);
  field.value = "";
  navigate();
});
byId("sign-out").addEventListener("click", () => signOut(""));
byId("confirm").addEventListener("click", () => settle("ruleset/confirm"));
byId("undo").addEventListener("click", () => settle("ruleset/rollback"));
for (const id of ["rules-search", "rules-sort", "chart-by"]) byId(id).addEventListener("input", poll);
addEventListener("hashchange", navigate);
navigate();
