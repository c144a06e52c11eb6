// Two one-thread worker processes on Redis beside two local threads. Workers start with empty caches.
import { mkdtemp, rm } from "node:fs/promises";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { resultOf, startHeadstart, startRedis, startWorker } from "../../test/support/redis.js";
import { publicData } from "./harness.js";
import { syntheticStore } from "./synthetic-store.js";

export async function benchmark() {
  return [...(await featurizing()), ...(await training())];
}

/** The whole command's time, on Caltech-101 through MobileNet v1 0.75. */
export async function featurizing() {
  const images = publicData("data/caltech101");
  return compare("featurizing", "images/s", async (flags) => {
    const started = performance.now();
    const command = ["featurize", images, "--backbone", "mobilenet-v1-0.75", ...flags];
    const { computed } = await resultOf(startHeadstart(command, { HEADSTART_MODELS: publicData("models") }));
    return computed / ((performance.now() - started) / 1000);
  });
}

/** With default flags, so the rows' one trip to the workers is spread over 20 epochs. */
export async function training() {
  const store = await syntheticStore(30_607, 4096, 257);
  return compare("training 4,096→257", "examples/s", async (flags) => {
    const metrics = await resultOf(startHeadstart(["train", store, "--replicas", 2, ...flags]));
    return metrics.training.examples / metrics.training.seconds;
  });
}

async function compare(work, unit, rateWith) {
  const folder = await mkdtemp(join(tmpdir(), "headstart-cluster-"));
  const output = (name) => ["--out", join(folder, name), "--json", "--quiet"];
  const redis = await startRedis();
  let workers = [];
  try {
    const local = await rateWith(["--workers", 2, ...output("local")]);
    workers = await Promise.all(["a", "b"].map((name) => startWorker(redis.url, name, folder)));
    const remote = await rateWith(["--redis", redis.url, ...output("remote")]);
    return [
      { name: `${work}, two local threads`, value: local, unit },
      { name: `${work}, two workers on Redis`, value: remote, unit },
      { name: `${work}, Redis over local`, value: remote / local, unit: "×" },
    ];
  } finally {
    await Promise.all([...workers.map(({ kill }) => kill()), redis.stop()]);
    await rm(folder, { recursive: true, force: true });
  }
}
