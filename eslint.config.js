import js from "@eslint/js";
import { defineConfig } from "eslint/config";
import globals from "globals";
import { fileURLToPath } from "node:url";
import typescript from "typescript-eslint";
import { importsPointDown } from "./scripts/lint/imports.js";

// Top to bottom, as in docs/architecture.md: each imports only from those after it.
const layers = [
  "cli",
  ["index.ts", "worker-thread.ts"],
  "commands",
  "tasks",
  "pages",
  "runs",
  "training",
  "executors",
  "data",
  "backbones",
  "engine",
  "command.ts",
  "options.ts",
  ["io", "libraries", "statistics"],
  ["errors.ts", "events.ts", "figures.ts", "random.ts", "wording.ts"],
];

export default defineConfig(
  { ignores: ["dist", "native", "runs", "vendor"] },
  js.configs.recommended,
  { languageOptions: { globals: globals.node }, rules: { eqeqeq: "error" } },
  { files: ["test/**"], languageOptions: { globals: globals.mocha } },
  { files: ["src/**/*.tsx", "src/pages/view/**", "test/pages/**"], languageOptions: { globals: globals.browser } },
  {
    files: ["src/**/*.{ts,tsx}"],
    extends: [typescript.configs.recommendedTypeChecked],
    languageOptions: { parserOptions: { project: ["tsconfig.json", "tsconfig.pages.json"] } },
    plugins: { layout: { rules: { "imports-point-down": importsPointDown } } },
    rules: { "layout/imports-point-down": ["error", { root: fileURLToPath(new URL("src", import.meta.url)), layers }] },
  },
);
