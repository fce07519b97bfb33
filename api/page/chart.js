// A stacked area chart of the last few minutes, with a legend that follows the pointer.

import { dot, fill, make } from "./dom.js";
import { short, span } from "./format.js";

/** @typedef {{name: string, colour: string, values: number[]}} Series */

const height = 200;
const margin = { left: 42, right: 4, top: 8, bottom: 22 };
const windows = [15, 30, 60, 90, 180, 300];
export const longestWindow = 300;

/**
 * @param {string} tag
 * @param {Record<string, string | number>} attributes
 * @param {string} [text]
 */
function shape(tag, attributes, text = "") {
  const element = document.createElementNS("http://www.w3.org/2000/svg", tag);
  for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, String(value));
  element.textContent = text;
  return element;
}

/** @param {number} peak */
function gridStep(peak) {
  const rough = Math.max(peak, 5) / 5;
  const unit = 10 ** Math.floor(Math.log10(rough));
  return unit * ([1, 2, 2.5, 5].find((m) => m * unit >= rough) ?? 10);
}

export class Chart {
  /** @type {number[]} seconds, oldest first */
  #times = [];
  /** @type {Series[]} */
  #series = [];
  /** @type {number | undefined} */
  #pointer;
  #svg;
  #legend = make("div", "legend");

  /**
   * @param {HTMLElement} parent
   * @param {string} label
   */
  constructor(parent, label) {
    this.#svg = shape("svg", { role: "img", "aria-label": label });
    parent.classList.add("chart");
    parent.append(this.#svg, this.#legend);
    this.#svg.addEventListener("pointermove", (event) => this.#point(event.clientX - this.#svg.getBoundingClientRect().left));
    this.#svg.addEventListener("pointerleave", () => this.#point(undefined));
    addEventListener("resize", () => this.#draw());
  }

  /**
   * @param {number[]} times
   * @param {Series[]} series
   */
  set(times, series) {
    this.#times = times;
    this.#series = series;
    this.#draw();
  }

  /** @param {number | undefined} x */
  #point(x) {
    this.#pointer = x;
    this.#draw();
  }

  #draw() {
    const times = this.#times;
    const right = this.#svg.clientWidth - margin.right;
    if (right <= margin.left) return;
    const now = times.at(-1) ?? 0;
    const shown = windows.find((w) => w + 2 >= now - (times[0] ?? 0)) ?? longestWindow;
    const peak = Math.max(0, ...times.map((_, i) => this.#series.reduce((sum, s) => sum + (s.values[i] ?? 0), 0)));
    const step = gridStep(peak);
    const top = step * Math.max(1, Math.ceil(peak / step));
    const x = (/** @type {number} */ t) => Math.max(margin.left, right - ((now - t) / shown) * (right - margin.left));
    const y = (/** @type {number} */ v) => height - margin.bottom - (v / top) * (height - margin.top - margin.bottom);

    const parts = [];
    for (let v = 0; v <= top; v += step) {
      parts.push(shape("line", { class: "rule", x1: margin.left, x2: right, y1: y(v), y2: y(v) }));
      parts.push(shape("text", { x: margin.left - 7, y: y(v) + 4, "text-anchor": "end" }, short(v)));
    }
    const ticks = shown === longestWindow ? 5 : 3;
    for (let i = 0; i <= ticks; i++) {
      const ago = (shown * i) / ticks;
      const anchor = ["end", ...Array(ticks - 1).fill("middle"), "start"][i];
      parts.push(shape("text", { x: x(now - ago), y: height - 5, "text-anchor": anchor }, ago ? `${span(ago)} ago` : "now"));
    }
    const line = (/** @type {number[]} */ values) => times.map((t, i) => `${x(t).toFixed(1)},${y(values[i] ?? 0).toFixed(1)}`);
    let below = times.map(() => 0);
    for (const { colour, values } of this.#series) {
      const above = below.map((v, i) => v + (values[i] ?? 0));
      parts.push(shape("polygon", { points: [...line(above), ...line(below).reverse()].join(" "), fill: colour, "fill-opacity": 0.85 }));
      below = above;
    }

    let at = times.length - 1;
    const pointer = this.#pointer;
    if (pointer !== undefined && at >= 0) {
      const distances = times.map((t) => Math.abs(x(t) - pointer));
      at = distances.lastIndexOf(Math.min(...distances));
      const cursor = x(times[at] ?? now);
      parts.push(shape("line", { class: "cursor", x1: cursor, x2: cursor, y1: margin.top, y2: y(0) }));
    }
    this.#svg.replaceChildren(...parts);
    const entries = this.#series.map((s) => make("span", "", dot(s.colour), s.name, make("b", "", short(s.values[at] ?? 0))));
    fill(this.#legend, ...(entries.length ? entries : [make("span", "muted", "No traffic yet")]));
  }
}
