// The command line and the worker threads start from bundles: Node takes longer to load hundreds of small modules
// than to featurize a few images. Each part that is loaded on demand stays a file of its own.
import { mkdirSync, readdirSync, readFileSync, writeFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { build } from "esbuild";

// Every command loads these, and each is made of many modules. Other packages stay where npm put them.
const BUNDLED = ["zod", "commander", "protobufjs", "csv-parse"];
const REQUIRE =
  'import { createRequire as requireFrom } from "node:module"; const require = requireFrom(import.meta.url);';

/** From the compiled files in `<root>/dist`. */
export async function bundlePrograms(root) {
  const { dependencies } = JSON.parse(readFileSync(join(root, "package.json"), "utf8"));
  await build({
    absWorkingDir: root,
    entryPoints: { main: "dist/cli/main.js", "worker-thread": "dist/worker-thread.js" },
    outdir: "dist/bundle",
    external: Object.keys(dependencies).filter((name) => !BUNDLED.includes(name)),
    platform: "node",
    format: "esm",
    bundle: true,
    splitting: true,
    minifyWhitespace: true,
    minifySyntax: true,
    banner: { js: REQUIRE },
    logLevel: "warning",
  });
  const licences = [...BUNDLED, "long"].map((name) => licenceOf(join(root, "node_modules", name)));
  writeFileSync(join(root, "dist/bundle/LICENSES.txt"), `${licences.join("\n\n")}\n`);
}

/** The script and the style sheet that every page carries. `npm run typecheck` checks their types. */
export async function bundlePages(root) {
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
  const licences = [...new Set(packages)].map((folder) => licenceOf(join(root, folder))).join("\n\n");
  for (const { path, text } of outputFiles) {
    mkdirSync(dirname(path), { recursive: true });
    writeFileSync(path, path.endsWith(".js") ? `/*! This script includes:\n\n${licences}\n*/\n${text}` : text);
  }
}

function licenceOf(folder) {
  const read = (name) => readFileSync(join(folder, name), "utf8");
  const { name, version } = JSON.parse(read("package.json"));
  const licence = read(readdirSync(folder).find((file) => /^licen[cs]e/i.test(file)));
  // Browsers drop carriage returns before they hash a script for its Content-Security-Policy.
  return `${name} ${version}\n${licence.replaceAll("\r", "").trim()}`;
}
