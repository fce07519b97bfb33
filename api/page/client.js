// Calls the API with the token that this tab holds.

const tokenKey = "classifier-token";
const patience = 60_000;

export class Failure extends Error {
  /**
   * @param {number} status 0 if the appliance did not answer
   * @param {string} message
   * @param {Problem[]} [problems]
   */
  constructor(status, message, problems = []) {
    super(message);
    this.status = status;
    this.problems = problems;
  }
}

/** @param {unknown} error */
export const messageOf = (error) => (error instanceof Error ? error.message : String(error));

export const hasToken = () => Boolean(sessionStorage.getItem(tokenKey));

/** @param {string} token */
export const setToken = (token) => sessionStorage.setItem(tokenKey, token.trim());

/** @typedef {{query?: Record<string, string>, body?: string, ifMatch?: string, timeout?: number}} Options */

/**
 * @param {string} method
 * @param {string} path under /v1/
 * @param {Options} [options] empty parameters are left out
 */
export async function send(method, path, { query = {}, body, ifMatch, timeout = patience } = {}) {
  const search = new URLSearchParams(Object.entries(query).filter(([, value]) => value !== ""));
  const token = sessionStorage.getItem(tokenKey) ?? "";
  if (!/^[!-~]+$/.test(token)) throw new Failure(401, "A token is one word of printable ASCII.");
  const headers = { Authorization: `Bearer ${token}`, ...(ifMatch ? { "If-Match": ifMatch } : {}) };
  let response;
  try {
    response = await fetch(`v1/${path}?${search}`, { method, headers, body, signal: AbortSignal.timeout(timeout) });
  } catch {
    throw new Failure(0, "The appliance does not answer.");
  }
  if (response.ok) return response;
  /** @type {{error?: {message: string, problems?: Problem[]}}} */
  const { error } = await response.json().catch(() => ({}));
  throw new Failure(response.status, error?.message ?? `The reply was ${response.status}.`, error?.problems);
}

/**
 * @template T
 * @param {string} method
 * @param {string} path
 * @param {Options} [options]
 * @returns {Promise<T>}
 */
export const call = async (method, path, options) => (await send(method, path, options)).json();
