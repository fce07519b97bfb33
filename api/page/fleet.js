// Which generation each node of the fleet runs.

import { call, messageOf } from "./client.js";
import { make, pill, show, table } from "./dom.js";
import { moment } from "./format.js";

/** @type {View} */
export const fleet = {
  async update(status) {
    try {
      /** @type {FleetView} */
      const view = await call("GET", "fleet");
      show("fleet-state", `generation ${view.generation}, by ${view.actor}, ${moment(view.time)}`);
      show("nodes", table(view.nodes, "No node has reported.", [
        ["Node", "", (n) => [make("b", "", n.name), make("span", "muted", n.name === status.fleet?.node ? " (this one)" : "")]],
        ["State", "", (n) => pill(n.state)],
        ["Runs generation", "number", (n) => String(n.generation || "its own")],
        ["Reported", "labelled", (n) => moment(n.reported)],
        ["Why it refused", "wide bad", (n) => n.refused ?? ""],
      ]));
    } catch (error) {
      show("nodes", make("p", "notice bad", messageOf(error)));
    }
  },
};
