// Two one-thread worker processes on Redis beside two local threads. Workers start with empty caches.
import { inTurns, onCluster, publicData, runCommand } from "./harness.js";
import { SHAPE } from "./head.js";
import { syntheticStore } from "./synthetic-store.js";

export async function benchmark() {
  process.env.HEADSTART_MODELS = publicData("models");
  const store = await syntheticStore(...Object.values(SHAPE));
  const featurizing = await compare("featurizing", "images/s", (...where) => {
    const { result, seconds } = runCommand("featurize", publicData("data/caltech101"), ...where);
    return result.computed / seconds;
  });
  // All 20 epochs, since the rows' one trip to the workers is part of the cost.
  const training = await compare("training", "rows/s", (...where) => {
    const { examples, seconds } = runCommand("train", store, "--no-search", ...where).result.training;
    return examples / seconds;
  });
  return [...featurizing, ...training];
}

async function compare(work, unit, rateWith) {
  const [local, remote] = [`${work} on two threads`, `${work} on two workers`];
  const { figures, ratio } = await inTurns(unit, {
    [local]: () => rateWith("--workers", 2),
    [remote]: () => onCluster(2, ({ url }) => rateWith("--redis", url)),
  });
  return [...figures, ratio(remote, local)];
}
