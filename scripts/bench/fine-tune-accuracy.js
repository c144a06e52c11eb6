// What --fine-tune scores beside the frozen model on the same store, as means of three seeds.
import { rmSync } from "node:fs";
import { join } from "node:path";
import { chosen, publicData, runCommand } from "./harness.js";
import { BENCH_FOLDER } from "./synthetic-store.js";

const SEEDS = [1, 2, 3];

export async function benchmark() {
  process.env.HEADSTART_MODELS = publicData("models");
  const out = join(BENCH_FOLDER, "tuned");
  return chosen(["signs", "eurosat", "dtd", "caltech101"]).flatMap((set) => {
    const runs = SEEDS.map((seed) => {
      rmSync(out, { recursive: true, force: true });
      return {
        "--fine-tune": runCommand("run", publicData("data", set), "--fine-tune", "--seed", seed, "--out", out),
        frozen: runCommand("train", join(out, "features"), "--fine-tune", 0, "--seed", seed),
      };
    });
    return Object.keys(runs[0]).map((way) => ({
      name: `${set}, ${way}: test accuracy`,
      value: runs.reduce((sum, run) => sum + run[way].result.splits.test.accuracy, 0) / runs.length,
      unit: "",
    }));
  });
}
