// Builds the page's elements. Every string becomes a text node, never markup.

/** @typedef {Node | string} Content */

/**
 * Shows control characters and direction overrides as escapes.
 * @param {string} text
 */
export function visible(text) {
  return text.replace(/(?!\n)[\p{Cc}\p{Cf}\p{Zl}\p{Zp}]/gu, (c) => {
    const code = c.codePointAt(0) ?? 0;
    return code < 0x80 ? `\\x${code.toString(16).padStart(2, "0")}` : `\\u${code.toString(16).padStart(4, "0")}`;
  });
}

/**
 * @param {Element} parent
 * @param {Content[]} children
 */
export function fill(parent, ...children) {
  parent.replaceChildren(...children.map((child) => (typeof child === "string" ? visible(child) : child)));
}

/**
 * @template {keyof HTMLElementTagNameMap} K
 * @param {K} tag
 * @param {string} className
 * @param {Content[]} children
 */
export function make(tag, className, ...children) {
  const element = document.createElement(tag);
  if (className) element.className = className;
  fill(element, ...children);
  return element;
}

/**
 * @template {HTMLElement} T
 * @param {string} id
 * @param {new () => T} type
 */
export function find(id, type) {
  const element = document.getElementById(id);
  if (!(element instanceof type)) throw new Error(`the page has no ${id}`);
  return element;
}

/** @param {string} id */
export const byId = (id) => find(id, HTMLElement);

/**
 * Fills an element that is refreshed often, unless nothing differs or someone is selecting its text.
 * @param {string} id
 * @param {Content[]} children
 */
export function show(id, ...children) {
  const target = byId(id);
  const selection = getSelection();
  if (selection && !selection.isCollapsed && target.contains(selection.anchorNode)) return;
  const next = /** @type {Element} */ (target.cloneNode());
  fill(next, ...children);
  if (!next.isEqualNode(target)) target.replaceChildren(...next.childNodes);
}

/**
 * Shows a message, or hides the element if there is none.
 * @param {string} id
 * @param {string} tone
 * @param {string} message
 */
export function notify(id, tone, message) {
  const element = byId(id);
  element.hidden = !message;
  element.className = `notice ${tone}`;
  show(id, message);
}

/**
 * @param {string} label
 * @param {string} className
 * @param {() => unknown} action
 */
export function button(label, className, action) {
  const element = make("button", className, label);
  element.type = "button";
  element.addEventListener("click", action);
  return element;
}

/**
 * @template T
 * @param {T[]} rows
 * @param {string} empty what to say where there are no rows
 * @param {[heading: string, className: string, cell: (row: T) => Content | Content[]][]} columns
 */
export function table(rows, empty, columns) {
  if (rows.length === 0) return make("p", "empty", empty);
  const head = make("tr", "", ...columns.map(([heading, kind]) => make("th", kind.replace("mono", ""), heading)));
  const body = make("tbody", "");
  for (const row of rows) {
    const cells = columns.map(([heading, kind, cell]) => {
      const element = make("td", kind, ...[cell(row)].flat());
      element.dataset.heading = heading;
      return element;
    });
    body.append(make("tr", "", ...cells));
  }
  // On a phone, a table with many columns folds each row into a few lines.
  return make("table", columns.length > 4 ? "folds" : "", make("thead", "", head), body);
}

/** @type {Record<string, string>} */
const tones = {
  pass: "good", forward: "good", balance: "good", confirmed: "good", current: "good", up: "good",
  drop: "bad", reject: "bad", refused: "bad", down: "bad", stalled: "bad", offline: "bad", failed: "bad",
  closing: "warn", behind: "warn", "held down": "warn",
};

/** @param {string} word */
export const pill = (word) => make("span", `pill ${tones[word] ?? "muted"}`, word);

/**
 * @param {number} share from 0 to 1
 * @param {string} [tone]
 */
export function meter(share, tone = "") {
  const level = make("span", "");
  level.style.width = `${Math.min(100, share > 0 ? Math.max(share * 100, 2) : 0).toFixed(1)}%`;
  return make("span", `meter ${tone}`, level);
}

/**
 * Shows a packet's two ends. A narrow screen may break an address, but never a port number.
 * @param {{src?: string, dst?: string, src_port?: number, dst_port?: number}} packet
 */
export function ends({ src, dst, src_port: srcPort, dst_port: dstPort }) {
  /** @type {(address: string, port?: number) => HTMLElement} */
  const end = (address, port) => (port === undefined ? make("span", "whole", address)
    : make("span", "whole", address.includes(":") ? `[${address}]` : address, make("span", "whole", `:${port}`)));
  return src && dst ? make("span", "mono", end(src, srcPort), " → ", end(dst, dstPort)) : "";
}

/** @param {string} colour */
export function dot(colour) {
  const element = make("span", "dot");
  element.style.background = colour;
  return element;
}
