// Many replicas of a wide head on four workers: what a sync sends, and what the coordinator holds.
import { join } from "node:path";
import { train } from "../../dist/index.js";
import { onCluster, runCommand } from "./harness.js";
import { SHAPE } from "./head.js";
import { syntheticStore } from "./synthetic-store.js";

const EPOCHS = 4;

/** The most that Redis takes in from one round's end to the next: a sync, and the validation that follows it. */
async function bytesOfSync(store, options, redis) {
  const counts = [];
  const onProgress = ({ type }) => type === "round" && counts.push(redis.info("total_net_input_bytes"));
  await train(store, { ...options, epochs: EPOCHS, search: false, redis: redis.url, onProgress });
  const totals = await Promise.all(counts);
  return Math.max(...totals.slice(1).map((total, at) => total - totals[at]));
}

export async function benchmark() {
  const [store, figures] = [await syntheticStore(...Object.values(SHAPE)), []];
  for (const replicas of [64, 256]) {
    const command = (...where) =>
      runCommand("train", store, "--replicas", replicas, "--epochs", EPOCHS, "--no-search", ...where);
    const expected = command().result.weightsSha256;
    await onCluster(4, async (redis, folder) => {
      const { result, peakBytes } = command("--redis", redis.url);
      if (result.weightsSha256 !== expected) throw new Error("the weights are not those of local threads");
      const sent = await bytesOfSync(store, { replicas, out: join(folder, "run") }, redis);
      figures.push(
        { name: `${replicas} replicas: sent into Redis for a sync`, value: sent / 1e6, unit: "MB" },
        { name: `${replicas} replicas: the coordinator's peak memory`, value: peakBytes / 1e6, unit: "MB" },
      );
    });
  }
  return figures;
}
