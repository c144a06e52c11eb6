// Brings a checkout up to date: installs dependencies and builds, each only when it is stale.
import { spawnSync } from "node:child_process";
import { existsSync, readdirSync, statSync, writeFileSync } from "node:fs";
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

const stamp = "dist/.built";
const sources = readdirSync("src", { recursive: true }).map((name) => join("src", name));
if (["tsconfig.json", ...sources].some((path) => changedAt(path) > changedAt(stamp))) {
  console.error("Building...");
  runOrExit("node scripts/build.js");
  writeFileSync(stamp, "");
}
