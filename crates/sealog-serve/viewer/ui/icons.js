// Line icons on a grid of 16. A verdict has a shape of its own, so that colour is never the only sign.

const SHIELD = "M8 1.6 2.8 3.5v4.1c0 3.1 2.1 5.6 5.2 6.8 3.1-1.2 5.2-3.7 5.2-6.8V3.5Z";

const PATHS = {
  verified: `${SHIELD}M5.7 7.9l1.7 1.7 3-3.3`,
  failed: "M5.4 1.8h5.2l3.6 3.6v5.2l-3.6 3.6H5.4l-3.6-3.6V5.4ZM6 6l4 4m0-4-4 4",
  unchecked: "M8 2a6 6 0 1 0 0 12A6 6 0 0 0 8 2ZM5.5 8h5",
  warning: "M8 2 1.6 13.5h12.8ZM8 6.5v3m0 2v.1",
  search: "M7 2.5a4.5 4.5 0 1 0 0 9 4.5 4.5 0 0 0 0-9Zm3.3 7.8 3.4 3.4",
  calendar: "M2.5 3.5h11v10h-11Zm0 3h11M5.5 2v2.5m5-2.5v2.5",
  download: "M8 2v8M4.8 7 8 10.2 11.2 7M2.5 11v2.5h11V11",
  close: "m4 4 8 8m0-8-8 8",
  up: "m4 10 4-4 4 4",
  down: "m4 6 4 4 4-4",
  minus: "M4 8h8",
  filter: "M2.5 4h11m-9 4h7m-5 4h3",
  order: "M5 3v10M2.5 10.5 5 13l2.5-2.5M11 13V3M8.5 5.5 11 3l2.5 2.5",
  key: "M5 8.2a2.8 2.8 0 1 0 0 5.6 2.8 2.8 0 0 0 0-5.6ZM7 9l6.5-6.5M11.5 4.5l2 2M9.5 6.5 11 8",
  theme: "M13.5 9.5a5.7 5.7 0 0 1-7-7 5.7 5.7 0 1 0 7 7Z",
};

const SVG = "http://www.w3.org/2000/svg";

/** @param {keyof typeof PATHS} name */
export function icon(name) {
  const [svg, path] = [document.createElementNS(SVG, "svg"), document.createElementNS(SVG, "path")];
  path.setAttribute("d", PATHS[name]);
  svg.setAttribute("viewBox", "0 0 16 16");
  svg.setAttribute("class", `icon icon-${name}`);
  svg.setAttribute("aria-hidden", "true");
  svg.append(path);
  return svg;
}
