// Brings a checkout up to date: installs dependencies and builds, each only when it is stale.
import { spawnSync } from "node:child_process";
import { existsSync, readdirSync, statSync } from "node:fs";
import { join } from "node:path";
import { fileURLToPath } from "node:url";

process.chdir(fileURLToPath(new URL("..", import.meta.url)));

const changedAt = (path) => (existsSync(path) ? statSync(path).mtimeMs : 0);

function runOrExit(command) {
  const env = { ...process.env, ONNXRUNTIME_NODE_INSTALL: "skip" };
  const { status } = spawnSync(command, { shell: true, env, stdio: ["ignore", 2, 2] });
  if (status !== 0) process.exit(status ?? 1);
}

const isInstalled = existsSync("node_modules/typescript");
if (!isInstalled || changedAt("node_modules/.package-lock.json") < changedAt("package-lock.json")) {
  console.error("Installing dependencies...");
  runOrExit("npm ci --include=dev --ignore-scripts");
}

// A folder's time changes when a file in it is deleted.
const sources = ["src", ...readdirSync("src", { recursive: true }).map((name) => join("src", name))];
const settings = ["tsconfig.json", "tsconfig.pages.json", "package.json", "node_modules/.package-lock.json"];
const builtAt = changedAt("dist/.built");
if ([...sources, ...settings, "scripts/build.js", "scripts/bundle.js"].some((path) => changedAt(path) > builtAt)) {
  console.error("Building...");
  runOrExit("node scripts/build.js");
}
