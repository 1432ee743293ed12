// The stand-alone page. It takes the token out of the address bar, so that a copied link does not carry it.

import { SealogViewer } from "./sealog-viewer.js";

const viewer = document.querySelector("sealog-viewer");
const TOKEN = `sealog token ${location.pathname}`;
const THEME = "sealog theme";

/**
 * A browser may refuse storage, and the page works without it.
 * @template T
 * @param {() => T} use
 */
function ifAllowed(use) {
  try {
    return use();
  } catch {
    return null;
  }
}

/** The token stays with this tab, so that a reload still works. */
function takeToken() {
  const fragment = new URLSearchParams(location.hash.slice(1));
  const token = fragment.get("token");
  if (token === null) return null;
  fragment.delete("token");
  history.replaceState(null, "", location.pathname + location.search + (fragment.size > 0 ? `#${fragment}` : ""));
  ifAllowed(() => sessionStorage.setItem(TOKEN, token));
  return token;
}

if (viewer instanceof SealogViewer) {
  const use = (/** @type {string | null} */ token) => token && (viewer.getToken = () => token);
  use(takeToken() ?? ifAllowed(() => sessionStorage.getItem(TOKEN)));
  // Pasting a new link into the same tab changes only the fragment.
  window.addEventListener("hashchange", () => use(takeToken()));

  const theme = ifAllowed(() => localStorage.getItem(THEME));
  if (theme) viewer.setAttribute("theme", theme);
  viewer.addEventListener("themechange", () =>
    ifAllowed(() => localStorage.setItem(THEME, viewer.getAttribute("theme") ?? "")),
  );
}
