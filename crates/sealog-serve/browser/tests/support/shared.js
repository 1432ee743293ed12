// Test vectors and real trails, which lie in a folder `shared` beside the checkout.

import { existsSync, readFileSync } from "node:fs";
import { fileURLToPath } from "node:url";

const SHARED = new URL("../../../../../../shared/", import.meta.url);

/** The options of a test that needs the folder. Under CI the test runs anyway, and so fails. */
export const needsShared = {
  skip: !existsSync(SHARED) && process.env.CI !== "true" && "there is no folder `shared` beside the checkout",
};

export const sharedPath = (path) => fileURLToPath(new URL(path, SHARED));
export const readShared = (path) => readFileSync(sharedPath(path), "utf8");
