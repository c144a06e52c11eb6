// Finds ONNX Runtime: native where it can be had, and else as WebAssembly.
import { existsSync } from "node:fs";
import { createRequire } from "node:module";
import { basename, dirname, resolve } from "node:path";
import { fileURLToPath } from "node:url";
import type * as Ort from "onnxruntime-common";
import { codeOf, messageOf } from "../../errors.js";
import { PACKAGE_ROOT, vendoredFile } from "../../io/package-root.js";
import { keepFreedMemory } from "./discard.js";

// The native library reports to Microsoft unless this is set. Only the main thread's `process.env` reaches native
// code, so it is set on import, before any worker thread starts.
process.env.ORT_DISABLE_TELEMETRY ??= "1";

export interface Runtime {
  ort: Pick<typeof Ort, "InferenceSession" | "Tensor" | "env">;
  /** Unset where it is native. Otherwise, why it is not and what to do. */
  fallback?: string;
}

const NATIVE = "onnxruntime-node";
const NATIVE_PLATFORMS = ["linux x64", "linux arm64", "darwin arm64", "win32 x64", "win32 arm64"];
// On Linux x64 that package downloads GPU libraries as it installs, and npm drops it if that fails. So ours has a copy.
const OWN_COPY = fileURLToPath(new URL("native/dist/index.js", PACKAGE_ROOT));

let loading: Promise<Runtime> | undefined;

export const runtime = () => (loading ??= load());

async function load(): Promise<Runtime> {
  keepFreedMemory();
  let fallback = "HEADSTART_RUNTIME is wasm. Unset it for native speed.";
  if (process.env.HEADSTART_RUNTIME !== "wasm") {
    try {
      return { ort: loadNative() };
    } catch (error) {
      const { header } = process.report.getReport() as { header: { glibcVersionRuntime?: string } };
      const isMusl = process.platform === "linux" && !header.glibcVersionRuntime;
      fallback = explainFallback(error, {
        platform: `${process.platform} ${process.arch}`,
        isMusl,
        folder: fileURLToPath(PACKAGE_ROOT),
      });
    }
  }
  const ort = (await import(vendoredFile("onnxruntime-web/dist/ort.node.min.mjs").href)) as Runtime["ort"];
  ort.env.wasm.numThreads = 1;
  return { ort, fallback };
}

function loadNative(): Runtime["ort"] {
  const require = createRequire(PACKAGE_ROOT);
  try {
    return require(NATIVE) as Runtime["ort"];
  } catch (error) {
    if (!isAbsent(error) || `${process.platform} ${process.arch}` !== "linux x64" || !existsSync(OWN_COPY)) throw error;
    return require(OWN_COPY) as Runtime["ort"];
  }
}

const isAbsent = (error: unknown) => codeOf(error) === "MODULE_NOT_FOUND" && messageOf(error).includes(`'${NATIVE}'`);

/** The cause of a failure to load the native runtime, and a fix that reads the same in every shell. `folder` is this package's. */
export function explainFallback(
  error: unknown,
  { platform, isMusl, folder }: { platform: string; isMusl: boolean; folder: string },
): string {
  if (!NATIVE_PLATFORMS.includes(platform)) {
    const onMac = platform === "darwin x64" ? " On a Mac with Apple silicon, install the arm64 build of Node." : "";
    return `ONNX Runtime has no native build for ${platform}.${onMac}`;
  }
  if (isMusl)
    return "ONNX Runtime has no native build for Alpine's C library, musl. Use a system with glibc, such as the image node:24-slim.";
  if (!isAbsent(error)) {
    const fix = platform.startsWith("win32")
      ? "Install Microsoft's Visual C++ Redistributable, or else Headstart again."
      : "Mend that, or install Headstart again.";
    return `${NATIVE} is installed, but does not load (${messageOf(error).split("\n")[0]!}). ${fix}`;
  }
  const install = /[\\/]\.pnpm[\\/]/.test(folder)
    ? "pnpm add"
    : `npm install --ignore-scripts ${placeFor(resolve(folder), platform)}`;
  return `${NATIVE} is not installed. For native speed, run: ${install} ${NATIVE}`;
}

/** The flags that make npm install a package where one in `folder` finds it. */
function placeFor(folder: string, platform: string): string {
  const modules = /^.*?[\\/]node_modules(?=[\\/])/.exec(folder)?.[0];
  if (!modules) return `--no-save --prefix "${folder}"`;
  const parent = dirname(modules);
  if (existsSync(resolve(parent, "package.json"))) return `--prefix "${parent}"`;
  if (!platform.startsWith("win32") && basename(parent) !== "lib") return `--no-save --omit=dev --prefix "${folder}"`;
  return `--global --prefix "${platform.startsWith("win32") ? parent : dirname(parent)}"`;
}

/** False where ONNX Runtime runs as WebAssembly: the same graphs, slower, and with other rounding. */
export async function hasNativeRuntime(): Promise<boolean> {
  return (await runtime()).fallback === undefined;
}

export async function slowRuntimeNotice(): Promise<string | undefined> {
  const { fallback } = await runtime();
  return fallback && `Running on WebAssembly, about 4 times slower than native. ${fallback}`;
}
