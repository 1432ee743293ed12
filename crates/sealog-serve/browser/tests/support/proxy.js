// Stands between the browser and a server, as a reverse proxy would, and can misbehave on request.
//
// With SEALOG_VIEWER_FROM_DISK set, it serves the viewer's files from the checkout, so that a change
// to them can be tried without building the command again.

import { once } from "node:events";
import { readFile } from "node:fs/promises";
import { createServer, request } from "node:http";
import { extname } from "node:path";
import { pipeline } from "node:stream/promises";
import { text } from "node:stream/consumers";

const MOUNT = "/audit/";
const CRATE = new URL("../../../", import.meta.url);
const TYPES = { ".js": "text/javascript", ".css": "text/css", ".svg": "image/svg+xml", ".html": "text/html" };

export class Proxy {
  /** Each request to the API, as `{ route, url, headers }`. */
  requests = [];
  /** By route, a function that is given the text of a response, and gives the text to send. */
  rewrite = {};
  /** By route, a function that answers by itself. It is given the response, and a function that asks the server. */
  answer = {};
  /** A host application's own files, by path. */
  files = {};
  /** Stands for a host application's login. It is given a request's headers, and gives the headers to add. */
  login = () => ({});
  #server = createServer((incoming, response) => this.#handle(incoming, response).catch(() => response.destroy()));

  static async start(upstream) {
    const proxy = new Proxy();
    proxy.upstream = upstream;
    await once(proxy.#server.listen(0, "127.0.0.1"), "listening");
    proxy.url = `http://127.0.0.1:${proxy.#server.address().port}${MOUNT}`;
    return proxy;
  }

  /** The requests to one route. */
  asked(route) {
    return this.requests.filter((one) => one.route === route);
  }

  async #handle(incoming, response) {
    const url = new URL(incoming.url, this.url);
    const path = url.pathname.slice(MOUNT.length);
    const send = (name, content) =>
      response.writeHead(200, { "content-type": `${TYPES[extname(name)]}; charset=utf-8` }).end(content);
    if (url.pathname in this.files) return send(url.pathname, this.files[url.pathname]);
    if (!url.pathname.startsWith(MOUNT)) return response.writeHead(404).end();
    if (process.env.SEALOG_VIEWER_FROM_DISK && path.startsWith("viewer/"))
      return send(path, await readFile(new URL(path, CRATE)));

    const route = path.replace(/^v1\//, "");
    if (route !== path) this.requests.push({ route, url, headers: incoming.headers });
    const ask = () => this.#ask(path + url.search, { ...incoming.headers, ...this.login(incoming.headers) }, response);
    if (this.answer[route]) return this.answer[route](response, ask);
    const [rewrite, answer] = [this.rewrite[route], await ask()];
    if (!rewrite) return relay(answer, response);
    const body = rewrite(await text(answer));
    const headers = Object.entries(answer.headers).filter(
      ([name]) => !["content-length", "transfer-encoding", "etag"].includes(name),
    );
    return response.writeHead(answer.statusCode, Object.fromEntries(headers)).end(body);
  }

  async #ask(path, headers, response) {
    const url = new URL(path, this.upstream);
    const asking = request(url, {
      agent: false,
      headers: { ...headers, host: url.host, "accept-encoding": "identity" },
    }).end();
    response.on("close", () => asking.destroy());
    asking.on("error", () => response.destroy());
    return (await once(asking, "response"))[0];
  }

  /** Breaks every open connection, as a network fault would. */
  breakConnections() {
    this.#server.closeAllConnections();
  }

  close() {
    this.#server.close().closeAllConnections();
  }
}

/** Passes a server's answer on as it comes. */
export function relay(answer, response) {
  response.writeHead(answer.statusCode, answer.headers).flushHeaders();
  return pipeline(answer, response);
}
