// ESLint runs from the crate's folder, so that one run covers the viewer and its tests.

import js from "@eslint/js";
import globals from "globals";

const MARKUP_SINKS = [
  "innerHTML",
  "outerHTML",
  "insertAdjacentHTML",
  "setHTMLUnsafe",
  "createContextualFragment",
  "srcdoc",
];

export default [
  js.configs.recommended,
  {
    rules: {
      eqeqeq: "error",
      "max-lines": ["error", 350],
      "no-eval": "error",
      "no-implied-eval": "error",
      "no-new-func": "error",
      "no-shadow": "error",
      "no-var": "error",
      "prefer-const": ["error", { destructuring: "all" }],
    },
  },
  {
    files: ["viewer/**"],
    languageOptions: { globals: globals.browser },
    rules: {
      "no-console": "error",
      "no-restricted-properties": [
        "error",
        ...MARKUP_SINKS.map((property) => ({ property, message: "Text must stay text." })),
      ],
    },
  },
  {
    // What an auditor reads must depend on nothing else, and reach neither the network nor the page.
    files: ["viewer/check/**"],
    rules: {
      "no-restricted-imports": ["error", { patterns: ["../*"] }],
      "no-restricted-globals": ["error", "document", "window", "fetch", "localStorage"],
    },
  },
  {
    // Tests run in Node, and hand functions to the page.
    files: ["browser/**"],
    languageOptions: { globals: { ...globals.node, ...globals.browser } },
  },
];
