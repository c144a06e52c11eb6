// Installs the packed project as docs/deployment.md says, and serves a model from it. .ci/run calls this; it needs the registry.
import { build } from "esbuild";
import assert from "node:assert/strict";
import { execFileSync } from "node:child_process";
import { readFileSync, rmSync } from "node:fs";
import { join } from "node:path";
import { pathToFileURL } from "node:url";
import "../support/environment.js";
import { projectRoot, scratchFolder } from "../support/folders.js";
import { writeTree } from "../support/images.js";
import { patternFolder } from "../support/jobs.js";
import { freePort, startProcess } from "../support/redis.js";

const MOST_MEGABYTES = { plain: 500, small: 200 };
const env = { ...process.env, ONNXRUNTIME_NODE_INSTALL: "skip" };
const call = (cwd, command, ...args) =>
  execFileSync(command, args, { cwd, env, encoding: "utf8", stdio: ["ignore", "pipe", "inherit"] });

// `node test/package/install.js git` installs the last commit from its URL.
const packed = scratchFolder();
const source =
  process.argv[2] === "git"
    ? `git+${pathToFileURL(projectRoot)}`
    : join(
        packed,
        call(projectRoot, "npm", "pack", "--silent", "--pack-destination", packed).trim().split("\n").at(-1),
      );
const app = writeTree(scratchFolder(), {
  "package.json": '{ "type": "module" }',
  "handler.js": `import { loadModel } from "headstart-ml";
const model = loadModel("run", { workers: 1 });
export const handler = async ({ body }) => (await model).predict(Buffer.from(body, "base64"));`,
});
const allowsGit = parseInt(call(app, "npm", "--version")) >= 12 ? ["--allow-git=root"] : [];
call(app, "npm", "install", "--no-audit", "--no-fund", ...allowsGit, source);
const [bin, photos] = [join(app, "node_modules/headstart-ml/bin/headstart.cjs"), await patternFolder(8)];
const photo = readFileSync(join(photos, "down/3.png"));
call(
  app,
  process.execPath,
  bin,
  "run",
  photos,
  "--backbone",
  "bundled",
  "--image-size",
  "64",
  "--quiet",
  "--out",
  "run",
);

async function assertServes(variables = {}) {
  const port = await freePort();
  const server = startProcess(process.execPath, [bin, "serve", "run", "--port", port], {
    cwd: app,
    env: { ...env, ...variables },
  });
  await server.printed(/Try the model/);
  const answer = await fetch(`http://127.0.0.1:${port}/predict`, { method: "POST", body: photo });
  assert.equal((await answer.json()).label, "down");
  assert.equal(/WebAssembly/.test(server.output()), "HEADSTART_RUNTIME" in variables, server.output());
  await server.kill();
}

for (const [kind, most] of Object.entries(MOST_MEGABYTES)) {
  if (kind === "small") rmSync(join(app, "node_modules/onnxruntime-node"), { recursive: true, force: true });
  const megabytes = (parseInt(call(app, "du", "-sk", "node_modules")) * 1024) / 1e6;
  console.log(`A ${kind} install takes ${Math.round(megabytes)} MB.`);
  assert.ok(megabytes <= most);
  await assertServes();
}
await assertServes({ HEADSTART_RUNTIME: "wasm" });

for (const [format, outfile] of [
  ["esm", "bundle.mjs"],
  ["cjs", "bundle.cjs"],
]) {
  await build({
    absWorkingDir: app,
    entryPoints: ["handler.js"],
    bundle: true,
    platform: "node",
    format,
    outfile,
    logLevel: "error",
  });
  const invoke = `import("./${outfile}").then(({ handler }) => handler({ body: process.argv[1] })).then(({ label }) => console.log(label))`;
  assert.equal(call(app, process.execPath, "-e", invoke, photo.toString("base64")), "down\n");
}
console.log("Both serve a model, and so does a function that esbuild has bundled.");
