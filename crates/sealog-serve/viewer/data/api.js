// Requests to the server: the token, errors, and responses that hold entries.

import { fromHex } from "../check/bytes.js";
import { readEntry } from "../check/entry.js";
import { elements, members } from "../check/json.js";
import { splitOrigin } from "../check/note.js";

/** @import { Entry } from "../check/entry.js" */
/** @import { Growth } from "../check/history.js" */
/** @typedef {() => Promise<string | null | undefined> | string | null | undefined} GetToken */
/** @typedef {Record<string, string | number | boolean | null | undefined>} Parameters */
/** @typedef {{ entries: Entry[], evidence: Entry[], handovers: string[], next: string | null }} Batch */
/**
 * @typedef {{ subject: string | null, scopes: string[], tenants: "*" | string[], narrowed: boolean, log: string,
 *   keys: string[] }} Session
 */
/** @typedef {{ value: string | null, count: number }} Group */

const MAX_BUSY_RETRIES = 3;

export class ApiError extends Error {
  /** @param {number} status @param {string} body */
  constructor(status, body) {
    super(readDetail(body) ?? `The server answered with status ${status}.`);
    this.status = status;
    this.body = body;
  }
}

/**
 * A proxy's error page is no problem document.
 * @param {string} body
 */
function readDetail(body) {
  try {
    const { detail } = JSON.parse(body);
    return typeof detail === "string" ? detail : null;
  } catch {
    return null;
  }
}

/** @param {unknown} error @param {number[]} statuses */
export const hasStatus = (error, ...statuses) => error instanceof ApiError && statuses.includes(error.status);

/**
 * Ends early, without an error, if the signal is aborted.
 * @param {number} milliseconds
 * @param {AbortSignal} [signal]
 * @returns {Promise<void>}
 */
export function pause(milliseconds, signal) {
  return new Promise((resolve) => {
    const end = () => {
      clearTimeout(timer);
      signal?.removeEventListener("abort", end);
      resolve();
    };
    const timer = setTimeout(end, milliseconds);
    signal?.addEventListener("abort", end);
  });
}

/**
 * Reads the entries of a response from its text, since parsing it whole would lose their exact bytes.
 * @param {string} text
 * @returns {Batch}
 */
export function readBatch(text) {
  const body = members(text);
  const list = (/** @type {string} */ name) => elements(body.get(name) ?? "[]");
  const one = body.get("entry");
  return {
    entries: (one ? [one] : list("entries")).map(readEntry),
    evidence: list("evidence").map(readEntry),
    handovers: list("handovers").map((note) => String(JSON.parse(note))),
    next: JSON.parse(body.get("next") ?? "null"),
  };
}

export class Api {
  #base;
  #getToken;
  /** @type {Promise<string | null | undefined> | null} */
  #token = null;

  /** @param {URL} base @param {GetToken | null} getToken */
  constructor(base, getToken) {
    this.#base = base;
    this.#getToken = getToken;
  }

  /** Requests that fail together share one call of the host's callback. */
  #currentToken() {
    this.#token ??= Promise.resolve()
      .then(() => this.#getToken?.())
      .catch(() => {
        this.#token = null;
        throw new ApiError(401, "");
      });
    return this.#token;
  }

  /**
   * Gives a successful response, after a new token or a short wait if those can help.
   * @param {string} route
   * @param {Parameters} parameters
   * @param {AbortSignal} [signal]
   * @param {Record<string, string>} [headers]
   */
  async get(route, parameters, signal, headers = {}) {
    const url = new URL(`v1/${route}`, this.#base);
    for (const [name, value] of Object.entries(parameters)) {
      if (value !== null && value !== undefined && value !== "") url.searchParams.set(name, String(value));
    }
    for (let hasRefreshed = false, retries = 0; ;) {
      const asked = this.#currentToken();
      const token = await asked;
      const sent = token ? { ...headers, Authorization: `Bearer ${token}` } : headers;
      const response = await fetch(url, { headers: sent, signal, cache: "no-store" });
      if (response.ok) return response;
      const error = new ApiError(response.status, await response.text());
      if (error.status === 401 && this.#getToken && !hasRefreshed) {
        hasRefreshed = true;
        if (this.#token === asked) this.#token = null;
      } else if (error.status === 503 && retries++ < MAX_BUSY_RETRIES) {
        await pause(1000 * Math.min(Number(response.headers.get("Retry-After")) || 1, 10), signal);
      } else throw error;
    }
  }

  /** @param {string} route @param {Parameters} parameters @param {AbortSignal} [signal] */
  async json(route, parameters, signal) {
    return (await this.get(route, parameters, signal)).json();
  }

  /** @param {"entries" | "entry"} route @param {Parameters} parameters @param {AbortSignal} signal */
  async batch(route, parameters, signal) {
    return readBatch(await (await this.get(route, { ...parameters, proofs: true }, signal)).text());
  }

  /**
   * @param {Parameters} parameters
   * @param {AbortSignal} signal
   * @returns {Promise<{ count: number, groups: Group[] }>}
   */
  count(parameters, signal) {
    return this.json("count", parameters, signal);
  }

  /** @param {string} origin @returns {Promise<string | null>} */
  async checkpoint(origin) {
    try {
      return String((await this.json("checkpoint", splitOrigin(origin))).checkpoint);
    } catch (error) {
      if (isProblem(error, 404)) return null;
      throw error;
    }
  }

  /** @param {string} origin @param {number} from @param {number} to @returns {Promise<Growth>} */
  async consistency(origin, from, to) {
    try {
      const { hashes } = await this.json("consistency", { ...splitOrigin(origin), from, to });
      return { hashes: hashes.map((/** @type {unknown} */ hash) => fromHex(hash) ?? new Uint8Array()) };
    } catch (error) {
      if (isProblem(error, 409)) return { shorter: true };
      if (error instanceof ApiError && error.status === 410) return { pruned: readBatch(error.body).evidence };
      throw error;
    }
  }
}

/**
 * Only Sealog's own answer may raise an alarm, not the 404 of a proxy during a deployment.
 * @param {unknown} error
 * @param {number} status
 */
const isProblem = (error, status) =>
  error instanceof ApiError && error.status === status && readDetail(error.body) !== null;
