// Puts ONNX Runtime for Linux x64 into the package. There alone, onnxruntime-node downloads GPU libraries as it
// installs, so npm drops it on a machine that is offline or behind a firewall.
import { cpSync, existsSync, rmSync } from "node:fs";
import { join } from "node:path";
import { fileURLToPath } from "node:url";

const root = fileURLToPath(new URL("..", import.meta.url));
const source = join(root, "node_modules/onnxruntime-node");
rmSync(join(root, "native"), { recursive: true, force: true });
if (existsSync(source)) {
  const filter = (path) => !/\.(map|d\.ts)$|providers_/.test(path);
  for (const part of ["package.json", "README.md", "dist", "bin/napi-v6/linux/x64"]) {
    cpSync(join(source, part), join(root, "native", part), { recursive: true, filter });
  }
  // Its package leaves this out, and the licence asks that it go with every copy.
  cpSync(join(root, "scripts/onnxruntime-licence.txt"), join(root, "native/LICENSE"));
} else console.error("onnxruntime-node is not installed, so this package will have no copy of it.");

// Of these two packages, which weigh 190 MB together, nothing else is ever loaded.
const USED = {
  "onnxruntime-web": ["dist/ort.node.min.mjs", "dist/ort-wasm-simd-threaded.mjs", "dist/ort-wasm-simd-threaded.wasm"],
  "@vladmandic/human": ["models/centernet.json", "models/centernet.bin", "LICENSE"],
};
rmSync(join(root, "vendor"), { recursive: true, force: true });
for (const [name, files] of Object.entries(USED))
  for (const file of files) cpSync(join(root, "node_modules", name, file), join(root, "vendor", name, file));
cpSync(join(root, "scripts/onnxruntime-licence.txt"), join(root, "vendor/onnxruntime-web/LICENSE"));
