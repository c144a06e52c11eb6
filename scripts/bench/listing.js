// Lists and splits 30,000 and 300,000 files, each in a process of its own so that peak memory is its alone.
import { execFile } from "node:child_process";
import { linkSync, mkdirSync, mkdtempSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { fileURLToPath } from "node:url";
import { promisify } from "node:util";
import { listImages } from "../../dist/data/layouts/list-images.js";
import { assignSplits } from "../../dist/data/splits/assign.js";
import { sha256 } from "../../dist/io/sha256.js";

const script = fileURLToPath(import.meta.url);
const CLASSES = 100;

export async function benchmark() {
  const small = await measure(30_000);
  const large = await measure(300_000);
  return [
    { name: "list and split 30,000 files", value: small.seconds, unit: "s" },
    { name: "list and split 300,000 files", value: large.seconds, unit: "s" },
    { name: "time, 300,000 files over 30,000", value: large.seconds / small.seconds, unit: "×" },
    { name: "added peak memory, 30,000 files", value: small.megabytes, unit: "MB" },
    { name: "added peak memory, 300,000 files", value: large.megabytes, unit: "MB" },
    { name: "memory, 300,000 files over 30,000", value: large.megabytes / small.megabytes, unit: "×" },
  ];
}

async function measure(files) {
  const root = mkdtempSync(join(tmpdir(), "headstart-listing-"));
  try {
    for (let label = 0; label < CLASSES; label++) {
      const pathOf = (index) => join(root, `class-${label}`, `photo-${index}.jpg`);
      mkdirSync(join(root, `class-${label}`));
      writeFileSync(pathOf(0), "");
      // Hard links list like files, and use up no inodes.
      for (let index = 1; index < files / CLASSES; index++) linkSync(pathOf(0), pathOf(index));
    }
    const result = JSON.parse((await promisify(execFile)(process.execPath, [script, root])).stdout);
    if (result.files !== files) throw new Error(`Listed ${result.files} of ${files} files.`);
    return result;
  } finally {
    rmSync(root, { recursive: true, force: true });
  }
}

async function listAndSplit(root) {
  const memoryBefore = process.memoryUsage.rss();
  const start = performance.now();
  const { images } = await listImages(root, {}, { emit() {} });
  // The path's hash stands in for the content's: reading the files is featurizing's cost.
  const examples = images.map(({ path, label, split }) => ({ key: sha256(path), label, split }));
  const splits = assignSplits(examples, { validation: 0.1, test: 0.2, seed: 0 });
  const seconds = (performance.now() - start) / 1000;
  return { files: splits.length, seconds, megabytes: (process.resourceUsage().maxRSS * 1024 - memoryBefore) / 1e6 };
}

if (process.argv[1] === script) {
  console.log(JSON.stringify(process.argv[2] ? await listAndSplit(process.argv[2]) : await benchmark()));
}
