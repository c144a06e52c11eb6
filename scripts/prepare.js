// npm runs this before it packs the project, which includes every install from a git URL.
import { execSync } from "node:child_process";
import { copyFileSync, existsSync, lstatSync, mkdirSync, realpathSync, rmSync, unlinkSync } from "node:fs";
import { basename, join } from "node:path";
import { fileURLToPath } from "node:url";

const { env } = process;
const root = realpathSync(fileURLToPath(new URL("..", import.meta.url)));

if (env.npm_config_global !== "true" || !basename(root).startsWith("git-clone")) {
  // "npm pack" in a new clone has nothing to build with yet. Elsewhere setup.js could install in the middle of an install.
  await import(existsSync(join(root, "node_modules/typescript")) ? "./build.js" : "./setup.js");
  await import("./copy-runtime.js");
} else if (!env._PACOTE_NO_PREPARE_) await repairGlobalInstall();

/**
 * To prepare a git URL, npm runs "npm install" in a temporary clone, and passes --global on to that. So the clone gets no
 * dependencies, and a link to it replaces the folder that npm is filling. This puts both right as the clone is packed.
 */
async function repairGlobalInstall() {
  const place = join(
    env.npm_config_global_prefix,
    process.platform === "win32" ? "" : "lib",
    "node_modules",
    env.npm_package_name,
  );
  const isReplaced = lstatSync(place, { throwIfNoEntry: false })?.isSymbolicLink() && realpathSync(place) === root;
  if (isReplaced) {
    unlinkSync(place);
    mkdirSync(place, { recursive: true });
  }
  for (const name of ["global", "prefix", "location"]) delete env[`npm_config_${name}`];
  await import("./setup.js");
  await import("./copy-runtime.js");
  if (!isReplaced) return;
  copyFileSync(join(root, "package.json"), join(place, "package.json"));
  // What npm has unpacked there meanwhile may lack files.
  rmSync(join(place, "node_modules"), { recursive: true, force: true });
  execSync("npm install --omit=dev --ignore-scripts --no-package-lock", { cwd: place, stdio: ["ignore", 2, 2] });
}
