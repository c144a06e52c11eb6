import js from "@eslint/js";
import { defineConfig } from "eslint/config";
import globals from "globals";
import typescript from "typescript-eslint";

// Top to bottom: a folder imports only from the folders after it.
const layers = [
  "cli",
  "pipeline",
  "report",
  "runs",
  "tasks",
  "scaling",
  "options",
  "training",
  "executors",
  "networks",
  "store",
  "backbones",
  "datasets",
  "metrics",
  "graph",
  "io",
];

const importsPointDown = layers.slice(1).map((layer, index) => ({
  files: [`src/${layer}/**`],
  rules: {
    "no-restricted-imports": [
      "error",
      {
        patterns: [
          {
            regex: `^(\\.\\./)+(${layers.slice(0, index + 1).join("|")})/`,
            message: "Imports point down the layers in docs/architecture.md.",
          },
        ],
      },
    ],
  },
}));

export default defineConfig(
  { ignores: ["dist", "runs"] },
  js.configs.recommended,
  { languageOptions: { globals: globals.node }, rules: { eqeqeq: "error" } },
  { files: ["test/**"], languageOptions: { globals: globals.mocha } },
  { files: ["src/report/page/**", "test/report/**"], languageOptions: { globals: globals.browser } },
  {
    files: ["src/**/*.{ts,tsx}"],
    extends: [typescript.configs.recommendedTypeChecked],
    languageOptions: { parserOptions: { projectService: true } },
  },
  importsPointDown,
);
