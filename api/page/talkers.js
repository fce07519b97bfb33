// Who is sending, among the packets that pass and among those that are dropped.

import { call, messageOf } from "./client.js";
import { find, make, meter, show, table } from "./dom.js";
import { measure, percent, short } from "./format.js";
import { drawBaseline } from "./suggest.js";

const shownTalkers = "12";
const by = find("talkers-by", HTMLSelectElement);
const sort = find("talkers-sort", HTMLSelectElement);
let requests = 0;

/**
 * @param {"pass" | "drop"} verdict
 * @param {number} request
 */
async function drawVerdict(verdict, request) {
  const heading = by.selectedOptions[0]?.text ?? "";
  const amount = (/** @type {Rates} */ r) => (sort.value === "bytes" ? r.bytes_per_second : r.packets_per_second);
  try {
    /** @type {Talkers} */
    const { top, total } = await call("GET", "top", { query: { by: by.value, sort: sort.value, verdict, limit: shownTalkers } });
    if (request !== requests) return;
    const share = (/** @type {Rates} */ r) => amount(r) / (amount(total) || 1);
    const empty = total.samples ? "Nothing stands out in this grouping, as when sources are forged. Try another." : "No packets in the last seconds.";
    show(`total-${verdict}`, `${short(total.packets_per_second)} packets/s, ${measure(8 * total.bytes_per_second, "bit/s")}`);
    show(`talkers-${verdict}`, table(top, empty, [
      [heading, "wide mono", (t) => t.key],
      ["Share", "", (t) => [meter(share(t), verdict === "pass" ? "good" : "bad"), percent(share(t))]],
      ["Packets/s", "number", (t) => short(t.packets_per_second)],
      ["Bit/s", "number", (t) => short(8 * t.bytes_per_second)],
    ]));
  } catch (error) {
    if (request === requests) show(`talkers-${verdict}`, make("p", "empty", messageOf(error)));
  }
}

async function draw() {
  const request = ++requests;
  await Promise.all([drawVerdict("pass", request), drawVerdict("drop", request)]);
}

for (const choice of [by, sort]) choice.addEventListener("change", draw);

/** @type {View} */
export const talkers = {
  async update(status) {
    await Promise.all([draw(), drawBaseline(status)]);
  },
};
