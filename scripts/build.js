import { spawnSync } from "node:child_process";
import { existsSync, readdirSync, rmSync, utimesSync, writeFileSync } from "node:fs";
import { createRequire } from "node:module";
import { join } from "node:path";
import { fileURLToPath } from "node:url";
import { bundleLibraries, bundlePages, bundlePrograms, writeForBundlers } from "./bundle.js";

const root = fileURLToPath(new URL("..", import.meta.url));
const dist = join(root, "dist");
const started = new Date();

// What an earlier build made of a file that has since moved must not be tested or packed. The bundles go too.
for (const name of existsSync(dist) ? readdirSync(dist, { recursive: true }) : []) {
  const source = join(root, "src", name.replace(/\.(js|d\.ts)$/, ".ts"));
  if (name !== ".tsbuildinfo" && !existsSync(source)) rmSync(join(dist, name), { recursive: true, force: true });
}

const compiler = [createRequire(import.meta.url).resolve("typescript/bin/tsc"), "--incremental"];
// Diagnostics go to stderr, so that `npm start -- --json` keeps stdout for the result.
const { status } = spawnSync(process.execPath, [...compiler, "--tsBuildInfoFile", "dist/.tsbuildinfo"], {
  cwd: root,
  stdio: ["ignore", 2, 2],
});
if (status !== 0) process.exit(status ?? 1);
await Promise.all([bundleLibraries(root).then(() => bundlePrograms(root)), bundlePages(root), writeForBundlers(root)]);

// For setup.js. It has the time of the start, so that a source that changed meanwhile counts as newer.
const stamp = join(dist, ".built");
writeFileSync(stamp, "");
utimesSync(stamp, started, started);
