import js from "@eslint/js";
import globals from "globals";

// Run from the repository root: the patterns are relative to it.
export default [
  { ignores: ["**/node_modules/", "bin/", "dist/", ".demo/", ".tools/"] },
  js.configs.recommended,
  { rules: { eqeqeq: "error", "no-var": "error", "prefer-const": "error" } },
  {
    files: ["caddymodule/**/*.js", "arena-backend/**/*.js"],
    languageOptions: { globals: globals.browser },
  },
  {
    files: ["tests/**/*.js", "examples/**/*.{js,mjs}"],
    languageOptions: { globals: { ...globals.node, ...globals.browser } },
  },
];
