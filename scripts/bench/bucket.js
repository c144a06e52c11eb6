// Caltech-101 from SeaweedFS behind a proxy, against the same photos from the disk. Both share the two cores.
import { spawnSync } from "node:child_process";
import { readdirSync, statSync } from "node:fs";
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import "../../test/support/environment.js";
import { scratchFolder } from "../../test/support/folders.js";
import { resultOf, startHeadstart, startRedis, startWorker } from "../../test/support/redis.js";
import { LOGIN, roughly, startProxy, startS3 } from "../../test/support/s3.js";
import { inTurns, publicData, Unavailable } from "./harness.js";

const LATENCY_MS = 30;

const command = (...args) =>
  resultOf(
    startHeadstart([...args, "--json", "--quiet", ...(args.includes("--out") ? [] : ["--out", scratchFolder()])]),
  );
const bytesIn = (folder, ending) =>
  readdirSync(folder, { recursive: true }).reduce(
    (sum, name) => sum + (ending.test(name) ? statSync(join(folder, name)).size : 0),
    0,
  );

async function rateOf(input) {
  const started = performance.now();
  return (1000 * (await command("featurize", input)).images) / (performance.now() - started);
}

export async function benchmark() {
  if (spawnSync("weed", ["version"]).error) throw new Unavailable("needs SeaweedFS's weed");
  const [photos, s3] = [publicData("data/caltech101"), await startS3(scratchFolder())];
  const [address, proxy, redis] = [
    await s3.upload(photos, "caltech"),
    await startProxy(s3.url, () => sleep(LATENCY_MS)),
    await startRedis(),
  ];
  Object.assign(process.env, LOGIN, { AWS_ENDPOINT_URL: proxy.url, HEADSTART_MODELS: publicData("models") });
  try {
    const { figures, ratio } = await inTurns("images/s", { disk: () => rateOf(photos), bucket: () => rateOf(address) });
    proxy.treat = roughly;
    const weightsOf = async (...args) =>
      (await command("run", ...args, "--replicas", 2, "--no-search", "--epochs", 2)).weightsSha256;
    const [expected, found] = [await weightsOf(photos), [await weightsOf(address)]];
    const shares = [];
    for (const flags of [[], ["--allow-source", address]]) {
      const worker = await startWorker(redis.url, "a", scratchFolder(), ["--workers", 2, ...flags]);
      const [out, before] = [scratchFolder(), await redis.info("total_net_input_bytes")];
      await command("featurize", address, "--redis", redis.url, "--out", out);
      const other = (await redis.info("total_net_input_bytes")) - before - bytesIn(out, /\.(npy|onnx)$/);
      const name = `into Redis beside features and backbone, of the images' bytes${flags.length > 0 ? ", with --allow-source" : ""}`;
      shares.push({ name, value: (100 * other) / bytesIn(photos, /\.jpg$/), unit: "%" });
      found.push(
        (await command("train", out, "--redis", redis.url, "--replicas", 2, "--no-search", "--epochs", 2))
          .weightsSha256,
      );
      await worker.kill();
    }
    const same = {
      name: "of 3 runs through a faulty proxy have the disk's weights",
      value: found.filter((hash) => hash === expected).length,
      unit: "",
    };
    return [...figures, ratio("bucket", "disk"), ...shares, same];
  } finally {
    proxy.close();
    await Promise.all([s3.stop(), redis.stop()]);
  }
}
