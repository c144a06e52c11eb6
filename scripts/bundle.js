// The command line and the worker threads start from bundles: Node takes longer to load hundreds of small modules
// than to featurize a few images. Each part that is loaded on demand stays a file of its own.
import { build } from "esbuild";
import { mkdirSync, readdirSync, readFileSync, writeFileSync } from "node:fs";
import { dirname, join } from "node:path";

// Every command loads these, and each is made of many modules. Other packages stay where npm put them.
const BUNDLED = ["zod", "commander", "protobufjs", "csv-parse"];
// A library is bundled a second time, into the programs, so the two banners must not import the same name.
const requiring = (name) => ({
  js: `import { createRequire as ${name} } from "node:module"; var require = ${name}(import.meta.url);`,
});
const FOR_NODE = {
  platform: "node",
  format: "esm",
  bundle: true,
  minifyWhitespace: true,
  minifySyntax: true,
  logLevel: "warning",
};

/** Puts each module of `src/libraries` in the place of its compiled file, with the packages that it names. */
export async function bundleLibraries(root) {
  const { metafile } = await build({
    ...FOR_NODE,
    absWorkingDir: root,
    entryPoints: ["src/libraries/*.ts"],
    outdir: "dist/libraries",
    banner: requiring("requireInLibrary"),
    mainFields: ["module", "main"],
    metafile: true,
  });
  writeFileSync(join(root, "dist/libraries/LICENSES.txt"), `${licencesIn(metafile, root)}\n`);
}

/** What a bundler gets in place of the API. Threads and native code cannot be bundled, so it loads the installed package. */
export async function writeForBundlers(root) {
  const { metafile } = await build({
    absWorkingDir: root,
    entryPoints: ["dist/index.js"],
    format: "esm",
    write: false,
    metafile: true,
  });
  const [{ exports }] = Object.values(metafile.outputs);
  const source = `const here = typeof __filename === "string" && __filename !== "[eval]" ? __filename : import.meta.url;
export const { ${exports.join(", ")} } = process.getBuiltinModule("node:module").createRequire(here)("headstart-ml");
`;
  writeFileSync(join(root, "dist/for-bundlers.js"), source);
}

/** From the compiled files in `<root>/dist`. */
export async function bundlePrograms(root) {
  const { dependencies } = JSON.parse(readFileSync(join(root, "package.json"), "utf8"));
  await build({
    absWorkingDir: root,
    entryPoints: { main: "dist/cli/main.js", "worker-thread": "dist/worker-thread.js" },
    outdir: "dist/bundle",
    external: Object.keys(dependencies).filter((name) => !BUNDLED.includes(name)),
    splitting: true,
    banner: requiring("requireInProgram"),
    ...FOR_NODE,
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
  const licences = licencesIn(metafile, root);
  for (const { path, text } of outputFiles) {
    mkdirSync(dirname(path), { recursive: true });
    writeFileSync(path, path.endsWith(".js") ? `/*! This script includes:\n\n${licences}\n*/\n${text}` : text);
  }
}

function licencesIn({ inputs }, root) {
  const packages = Object.keys(inputs).flatMap((path) => /^.*node_modules\/(?:@[^/]+\/)?[^/]+/.exec(path) ?? []);
  return [...new Set(packages)].map((folder) => licenceOf(join(root, folder))).join("\n\n");
}

function licenceOf(folder) {
  const read = (name) => readFileSync(join(folder, name), "utf8");
  const { name, version, license } = JSON.parse(read("package.json"));
  const file = readdirSync(folder).find((one) => /^licen[cs]e/i.test(one));
  const licence = file ? read(file) : license;
  // Browsers drop carriage returns before they hash a script for its Content-Security-Policy.
  return `${name} ${version}\n${licence.replaceAll("\r", "").trim()}`;
}
