// A real log in a temporary folder, written and served by the `sealog` command.

import { execFile, spawn } from "node:child_process";
import { randomBytes } from "node:crypto";
import { once } from "node:events";
import { mkdtempSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join, resolve } from "node:path";
import { createInterface } from "node:readline";
import { promisify } from "node:util";

function command() {
  if (!process.env.SEALOG_BIN) throw new Error("Set SEALOG_BIN to the path of the `sealog` command.");
  return resolve(process.env.SEALOG_BIN);
}

/** Events one minute apart, whose summaries count up from `first`. */
export function events(count, { first = 1, start = "2026-03-01T00:00:00Z", ...fields } = {}) {
  return Array.from({ length: count }, (_, at) => ({
    action: "order.create",
    actor: `user-${(first + at) % 3}`,
    summary: `Order ${first + at}`,
    time: new Date(Date.parse(start) + (first + at) * 60_000).toISOString(),
    ...fields,
  }));
}

export class Log {
  folder = mkdtempSync(join(tmpdir(), "sealog-viewer-"));
  store = "audit.db";
  /** The file of the key that signs, or `null`. */
  signingKey = null;
  #servers = [];

  static async create({ signed = true } = {}) {
    const log = new Log();
    writeFileSync(join(log.folder, "token.key"), randomBytes(32).toString("hex"));
    if (signed) [log.signingKey, log.publicKey] = ["first.key", await log.keygen("first.key")];
    return log;
  }

  get #options() {
    const env = Object.fromEntries(Object.entries(process.env).filter(([name]) => !name.startsWith("SEALOG_")));
    return { cwd: this.folder, env: { ...env, SEALOG_STORE: this.store }, maxBuffer: 1 << 28 };
  }

  async run(...args) {
    return (await promisify(execFile)(command(), args, this.#options)).stdout;
  }

  /** Runs a command that writes, and so needs the key. */
  write(...args) {
    return this.run(...args, ...(this.signingKey ? ["--signing-key", this.signingKey] : []));
  }

  async keygen(file) {
    await this.run("keygen", "--name", "example.test/audit", "--out", file);
    return readFileSync(join(this.folder, `${file}.pub`), "utf8").trim();
  }

  /** Appends events, by default to the tenant `acme`. */
  append(list, ...flags) {
    writeFileSync(
      join(this.folder, "events.ndjson"),
      list.map((event) => `${JSON.stringify({ tenant: "acme", ...event })}\n`).join(""),
    );
    return this.write("append", "events.ndjson", "--no-detect", ...flags);
  }

  async rotateKey(file) {
    const publicKey = await this.keygen(file);
    await this.write("rotate-key", "--new-key", file);
    this.signingKey = file;
    return publicKey;
  }

  async token({ tenants = ["acme"], ttl = "1h" } = {}) {
    const scope = tenants === "*" ? ["--all-tenants"] : tenants.flatMap((tenant) => ["--tenant", tenant]);
    return (
      await this.run("token", "--token-key", "token.key", "--name", "reader", "--scope", "read", "--ttl", ttl, ...scope)
    ).trim();
  }

  /** Starts a command that serves, and gives the link that it prints. */
  async listen(...args) {
    const server = spawn(command(), [...args, "--listen", "127.0.0.1:0"], {
      ...this.#options,
      stdio: ["ignore", "pipe", "pipe"],
    });
    this.#servers.push(server);
    let errors = "";
    server.stderr.on("data", (text) => (errors += text));
    for await (const line of createInterface(server.stdout)) {
      const [link] = /http:\/\/127\.0\.0\.1:\d+\/\S*/.exec(line) ?? [];
      if (link) return link;
    }
    throw new Error(`The server did not start: ${errors}`);
  }

  /** Serves the present store, with these keys pinned in its page. */
  serve(keys = []) {
    return this.listen("serve", "--token-key", "token.key", ...keys.flatMap((key) => ["--key", key]));
  }

  async close() {
    const running = this.#servers.filter((server) => server.exitCode === null && server.signalCode === null);
    await Promise.all(running.map((server) => server.kill("SIGKILL") && once(server, "exit")));
    rmSync(this.folder, { recursive: true, force: true });
  }
}
