import { spawnSync } from "node:child_process";
import { mkdirSync, readdirSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { createRequire } from "node:module";
import { dirname, join } from "node:path";
import { fileURLToPath } from "node:url";
import { build } from "esbuild";

const root = fileURLToPath(new URL("..", import.meta.url));
// What an earlier build made of a file that has since moved must not be tested or packed.
rmSync(join(root, "dist"), { recursive: true, force: true });
const compiler = createRequire(import.meta.url).resolve("typescript/bin/tsc");

// Diagnostics go to stderr, so that `npm start -- --json` keeps stdout for the result.
const { status } = spawnSync(process.execPath, [compiler], { cwd: root, stdio: ["ignore", 2, 2] });
if (status !== 0) process.exit(status ?? 1);
await bundlePages();

/** The script and the style sheet that every page carries. `npm run typecheck` checks their types. */
async function bundlePages() {
  const { outputFiles, metafile } = await build({
    absWorkingDir: root,
    tsconfig: "tsconfig.pages.json",
    entryPoints: { main: "src/tasks/views.tsx" },
    outdir: "dist/pages/view",
    target: ["chrome111", "firefox121", "safari16.4"],
    bundle: true,
    minify: true,
    legalComments: "none",
    metafile: true,
    write: false,
  });
  const packages = Object.keys(metafile.inputs).flatMap(
    (path) => /^.*node_modules\/(?:@[^/]+\/)?[^/]+/.exec(path) ?? [],
  );
  const licences = [...new Set(packages)].map(licenceOf).join("\n\n");
  for (const { path, text } of outputFiles) {
    mkdirSync(dirname(path), { recursive: true });
    writeFileSync(path, path.endsWith(".js") ? `/*! This script includes:\n\n${licences}\n*/\n${text}` : text);
  }
}

function licenceOf(folder) {
  const read = (name) => readFileSync(join(root, folder, name), "utf8");
  const { name, version } = JSON.parse(read("package.json"));
  const licence = read(readdirSync(join(root, folder)).find((file) => /^licen[cs]e/i.test(file)));
  // Browsers drop carriage returns before they hash a script for its Content-Security-Policy.
  return `${name} ${version}\n${licence.replaceAll("\r", "").trim()}`;
}
