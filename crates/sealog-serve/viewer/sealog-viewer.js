// <sealog-viewer>, which shows a Sealog audit log and checks each entry that it shows.
//
// Attributes, which are read when it starts:
//   base        Where the server is mounted. By default, the folder above this file's.
//   keys        The public keys to trust, with spaces between them.
//   theme       `light` or `dark`. By default, the reader's system decides.
//   standalone  The viewer has the page to itself, and keeps its state in the URL's fragment.
//
// The property `getToken` is a function that gives a token. It is called at the start, and again
// when a token has expired. Without it, requests rely on the page's cookies.

import { Api } from "./data/api.js";
import { App } from "./ui/app.js";
import { button, fill, h } from "./ui/dom.js";
import { icon } from "./ui/icons.js";
import { describeError } from "./ui/words.js";

/** @import { GetToken, Session } from "./data/api.js" */

const STYLE_SHEETS = ["base", "frame", "charts", "list", "panels"];

export class SealogViewer extends HTMLElement {
  static observedAttributes = ["base", "keys"];

  /** @type {GetToken | null} */
  #getToken = null;
  #running = new AbortController();
  #content = h("div", { class: "root" });
  #styled;

  constructor() {
    super();
    const links = STYLE_SHEETS.map((name) =>
      h("link", { rel: "stylesheet", href: new URL(`styles/${name}.css`, import.meta.url).href }),
    );
    this.#styled = Promise.all(links.map((link) => new Promise((resolve) => (link.onload = link.onerror = resolve))));
    this.attachShadow({ mode: "open" }).append(...links, this.#content);
    // A callback that the host set before this class was defined would hide the accessor.
    const early = Object.getOwnPropertyDescriptor(this, "getToken");
    if (early && Reflect.deleteProperty(this, "getToken")) this.#getToken = early.value;
  }

  get getToken() {
    return this.#getToken;
  }

  /** Setting it starts the viewer again, since the new token may be someone else's. */
  set getToken(callback) {
    this.#getToken = callback;
    this.#restart();
  }

  connectedCallback() {
    this.#restart();
  }

  attributeChangedCallback() {
    this.#restart();
  }

  disconnectedCallback() {
    this.#running.abort();
  }

  #restart() {
    this.#running.abort();
    this.#running = new AbortController();
    const { signal } = this.#running;
    fill(this.#content);
    // The script that added the element gets the time to set `getToken`.
    if (this.isConnected) setTimeout(() => signal.aborted || this.#start(signal));
  }

  /** @param {AbortSignal} signal */
  async #start(signal) {
    const given = this.getAttribute("base")?.replace(/\/?$/, "/");
    const base = given ? new URL(given, document.baseURI) : new URL("..", import.meta.url);
    const api = new Api(base, this.#getToken);
    /** @type {[PromiseSettledResult<Session>, unknown]} */
    const [answer] = await Promise.allSettled([api.json("session", {}, signal), this.#styled]);
    if (signal.aborted) return;
    if (answer.status === "rejected") return this.#showRefusal(describeError(answer.reason));
    const session = answer.value;
    if (!session.scopes.includes("read")) return this.#showRefusal("Your access does not include reading this log.");
    if (session.tenants.length === 0)
      return this.#showRefusal("Your access does not include any tenant, so there is nothing to show.");
    const keys = this.getAttribute("keys")?.match(/\S+/g) ?? [];
    const [restart, toggleTheme] = [() => this.#restart(), () => this.#toggleTheme()];
    const app = new App({
      api,
      session,
      base,
      keys,
      signal,
      restart,
      toggleTheme,
      isStandalone: this.hasAttribute("standalone"),
    });
    fill(this.#content, app.element);
    app.show();
  }

  /** @param {string} message */
  #showRefusal(message) {
    const isStandalone = this.hasAttribute("standalone");
    const retry = button({ class: "button", onclick: () => this.#restart() }, "Try again");
    const heading = h(isStandalone ? "h1" : "h2", {}, "The audit log cannot be shown");
    fill(
      this.#content,
      h(
        isStandalone ? "main" : "div",
        { class: "refusal" },
        icon("key"),
        heading,
        h("p", { role: "alert" }, message),
        retry,
      ),
    );
  }

  #toggleTheme() {
    const present =
      this.getAttribute("theme") ?? (matchMedia("(prefers-color-scheme: dark)").matches ? "dark" : "light");
    this.setAttribute("theme", present === "dark" ? "light" : "dark");
    this.dispatchEvent(new Event("themechange"));
  }
}

if (!customElements.get("sealog-viewer")) customElements.define("sealog-viewer", SealogViewer);
