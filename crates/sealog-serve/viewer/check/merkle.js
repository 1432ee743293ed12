// The two proofs of RFC 6962.
//
// A chain's entries are the leaves of a binary tree, in which each node is the hash of its two
// children. The root therefore depends on every entry, and one signature on the root covers them all.
// A proof is the few nodes that are needed to work out the root again.

import { equal, sha256 } from "./bytes.js";

/** @import { Bytes } from "./bytes.js" */
/** @typedef {{ size: number, root: Bytes }} Tree */

/**
 * The first byte keeps a leaf from passing as a node.
 * @param {Bytes} bytes
 */
export const leafHash = (bytes) => sha256([0], bytes);

/** @param {Bytes} left @param {Bytes} right */
const nodeHash = (left, right) => sha256([1], left, right);

/** @param {Bytes} hash */
const isHash = (hash) => hash.length === 32;

// JavaScript's shifts work on 32 bits, and a chain can be longer than that.
/** @param {number} index */
const parent = (index) => Math.floor(index / 2);

/**
 * On which side each sibling stands, on the way from a node up to the root.
 * @param {number} index The node's position in its level.
 * @param {number} last The position of that level's last node.
 */
function siblingSides(index, last) {
  /** @type {("left" | "right")[]} */
  const sides = [];
  for (; last > 0; index = parent(index), last = parent(last)) {
    if (index % 2 === 1) sides.push("left");
    else if (index < last) sides.push("right");
    // Otherwise the node is the last of its level and has no sibling, so it moves up as it is.
  }
  return sides;
}

/**
 * Whether `leaf` is in the tree at `index`, counted from 0.
 * @param {Bytes[]} proof
 * @param {number} index
 * @param {Bytes} leaf
 * @param {Tree} tree
 */
export async function provesInclusion(proof, index, leaf, tree) {
  if (!Number.isSafeInteger(index) || !Number.isSafeInteger(tree.size) || index < 0 || index >= tree.size) return false;
  const sides = siblingSides(index, tree.size - 1);
  if (sides.length !== proof.length || ![leaf, ...proof].every(isHash)) return false;
  let node = leaf;
  for (const [level, sibling] of proof.entries()) {
    node = await (sides[level] === "left" ? nodeHash(sibling, node) : nodeHash(node, sibling));
  }
  return equal(node, tree.root);
}

/**
 * Whether the later tree starts with exactly the leaves of the earlier tree.
 *
 * The proof starts at the largest complete subtree that ends with the earlier tree's last leaf. From
 * there, the siblings on the left give the earlier root, and all siblings give the later root.
 * @param {Bytes[]} proof
 * @param {Tree} earlier
 * @param {Tree} later
 */
export async function provesConsistency(proof, earlier, later) {
  if (![earlier.size, later.size].every(Number.isSafeInteger) || earlier.size < 1 || earlier.size > later.size)
    return false;
  if (![earlier.root, later.root, ...proof].every(isHash)) return false;
  if (earlier.size === later.size) return proof.length === 0 && equal(earlier.root, later.root);

  let [index, last] = [earlier.size - 1, later.size - 1];
  while (index % 2 === 1) [index, last] = [parent(index), parent(last)];
  // If that subtree is the whole earlier tree, the proof leaves it out.
  const [start, ...siblings] = index === 0 ? [earlier.root, ...proof] : proof;
  const sides = siblingSides(index, last);
  if (!start || sides.length !== siblings.length) return false;

  let [earlierRoot, laterRoot] = [start, start];
  for (const [level, sibling] of siblings.entries()) {
    if (sides[level] === "left") earlierRoot = await nodeHash(sibling, earlierRoot);
    laterRoot = await (sides[level] === "left" ? nodeHash(sibling, laterRoot) : nodeHash(laterRoot, sibling));
  }
  return equal(earlierRoot, earlier.root) && equal(laterRoot, later.root);
}
