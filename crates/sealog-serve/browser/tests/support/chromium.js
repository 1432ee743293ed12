// Starts the Chromium that is on PATH, with nothing that would reach beyond this computer.

import { existsSync } from "node:fs";
import { delimiter, join } from "node:path";
import { chromium } from "playwright-core";

/** A name for this computer that browsers do not take for localhost. */
export const PLAIN_HOST = "plain.test";

export function launch() {
  const executablePath = (process.env.PATH ?? "")
    .split(delimiter)
    .map((folder) => join(folder, "chromium"))
    .find(existsSync);
  if (!executablePath)
    throw new Error("The browser tests need `chromium` on PATH. On Debian, install the package of that name.");
  const quiet = [
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
    "--disable-quic",
    "--no-first-run",
  ];
  return chromium.launch({
    executablePath,
    args: [...quiet, "--disable-gpu", `--host-resolver-rules=MAP ${PLAIN_HOST} 127.0.0.1`],
  });
}
