// Numbers, times and names as people read them.

/** @param {number} n */
export const count = (n) => n.toLocaleString("en-US");

/**
 * @param {number} n
 * @param {string} noun
 */
export const counted = (n, noun) => `${count(n)} ${noun}${n === 1 ? "" : "s"}`;

/**
 * @param {number} n
 * @returns {[digits: string, prefix: string]}
 */
function scale(n) {
  let step = 0;
  for (; n >= 999.5 && step < 6; step++) n /= 1000;
  return [String(n < 10 && step === 0 ? Number(n.toFixed(1)) : Number(n.toPrecision(3))), " kMGTPE".charAt(step).trim()];
}

/** @param {number} n such as "1.25M" */
export const short = (n) => scale(n).join("");

/**
 * @param {number} n
 * @param {string} unit
 */
export const measure = (n, unit) => scale(n).join(" ") + unit;

/** @param {number} share */
export function percent(share) {
  if (share > 0 && share < 0.001) return "<0.1%";
  return `${(share * 100).toFixed(share > 0 && share < 0.1 ? 1 : 0)}%`;
}

/** @param {number} share rounded down, so that only all is 100% */
export const exactPercent = (share) => `${Math.floor(share * 1000) / 10}%`;

/** @param {number} seconds */
export function span(seconds) {
  const s = Math.max(0, Math.round(seconds));
  if (s < 120) return `${s} s`;
  if (s < 7200) return `${Math.floor(s / 60)} min`;
  return s < 172800 ? `${Math.floor(s / 3600)} h` : `${Math.floor(s / 86400)} days`;
}

/**
 * @param {string} from
 * @param {string} to
 */
export const between = (from, to) => span((Date.parse(to) - Date.parse(from)) / 1000);

/** @param {string} time */
export const moment = (time) => new Date(time).toLocaleString(undefined, { dateStyle: "medium", timeStyle: "medium" });

/**
 * @param {string} address
 * @param {number} [port]
 */
export function endpoint(address, port) {
  if (port === undefined) return address;
  return address.includes(":") ? `[${address}]:${port}` : `${address}:${port}`;
}

/** @param {object} fields */
export const pairs = (fields) =>
  Object.entries(fields).map(([key, value]) => `${key} ${typeof value === "string" ? value : JSON.stringify(value)}`).join(", ");

/** @param {Flow} flow what sets it apart from others on its addresses and ports */
export const flowDetail = (flow) =>
  [flow.server_name, flow.alpn && `ALPN ${flow.alpn.join(", ")}`, flow.tube && `tube ${flow.tube}, ${flow.tube_state}`, flow.token && `token ${flow.token}`,
    flow.next_hop && `via ${flow.next_hop}`, flow.declarations && pairs(flow.declarations)].filter(Boolean).join(" · ");

const palette = [
  "#3f74e3", "#12a594", "#f0a02c", "#9a62dd", "#e2619b", "#45b5e8", "#8fb339", "#e5733d", "#5a58b8", "#a58463",
  "#9dbaf5", "#7fd6c5", "#f5cf7a", "#c9a9f0", "#f3abca", "#27789c", "#5b7d22", "#f5ae8a", "#a93f74", "#cdb89f",
];
/** @type {Map<string, string>} */
const colours = new Map([["udp", "#8b96a8"], ["unknown", "#8b96a8"], ["no app", "#66707f"], ["other", "#b9c0cc"], ["non-udp", "#66707f"], ["malformed", "#d6454f"]]);
const reserved = colours.size;

/** @param {string} name a class or an app, which keeps its colour while the page is open */
export function colourOf(name) {
  const colour = colours.get(name) ?? palette[(colours.size - reserved) % palette.length] ?? "";
  colours.set(name, colour);
  return colour;
}
