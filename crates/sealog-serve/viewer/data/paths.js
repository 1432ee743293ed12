// Lays nested JSON out as paths and values. Both functions are lazy, since a value can be megabytes.

import { isObject } from "../check/json.js";

/** @typedef {{ path: string[], value: unknown }} Leaf */
/** @typedef {{ path: string[], before: unknown, after: unknown }} Change A side that lacks the path is `undefined`. */

/**
 * A map, because a key may be `__proto__`.
 * @param {unknown} value
 * @returns {Map<string, unknown>}
 */
const children = (value) => new Map(typeof value === "object" && value !== null ? Object.entries(value) : []);

/**
 * An empty object or list is a leaf too.
 * @param {unknown} value
 * @param {string[]} path
 * @returns {Generator<Leaf>}
 */
export function* leaves(value, path = []) {
  const inner = children(value);
  if (inner.size === 0) yield { path, value };
  for (const [key, child] of inner) yield* leaves(child, [...path, key]);
}

/**
 * Each path of `before` and `after`, with its value on each side, whether or not they differ.
 * @param {unknown} before
 * @param {unknown} after
 * @param {string[]} path
 * @returns {Generator<Change>}
 */
export function* pairs(before, after, path = []) {
  const [old, next] = [children(before), children(after)];
  const isAlike = [isObject, Array.isArray].some((isKind) =>
    [before, after].every((side) => side === undefined || isKind(side)),
  );
  const keys = new Set(isAlike ? [...old.keys(), ...next.keys()] : []);
  if (keys.size === 0) yield { path, before, after };
  for (const key of keys) yield* pairs(old.get(key), next.get(key), [...path, key]);
}

/**
 * Canonical JSON has one order of keys, so equal values have equal text.
 * @param {Change} change
 */
export const differs = ({ before, after }) => JSON.stringify(before) !== JSON.stringify(after);
