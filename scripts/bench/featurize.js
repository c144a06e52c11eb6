import { readdirSync, readFileSync } from "node:fs";
import { availableParallelism } from "node:os";
import { join } from "node:path";
import { decodeImage } from "../../dist/data/images/decode.js";
import { publicData, runCommand, runPeer } from "./harness.js";

const TFJS_IMAGES = 100;

/** Images a second on one core: the same decoding, then the same model in TF.js on WebAssembly. */
async function tfjsRate(folder, modelFolder) {
  const tf = await import("@tensorflow/tfjs");
  (await import("@tensorflow/tfjs-backend-wasm")).setThreadsCount(1);
  await tf.setBackend("wasm");
  const { modelTopology, weightsManifest } = JSON.parse(readFileSync(join(modelFolder, "model.json"), "utf8"));
  const shards = weightsManifest.flatMap(({ paths }) => paths.map((path) => readFileSync(join(modelFolder, path))));
  const weightSpecs = weightsManifest.flatMap(({ weights }) => weights);
  const weightData = new Uint8Array(Buffer.concat(shards)).buffer;
  const whole = await tf.loadLayersModel(tf.io.fromMemory({ modelTopology, weightSpecs, weightData }));
  const model = tf.model({ inputs: whole.inputs, outputs: whole.getLayer("global_average_pooling2d_1").output });

  const embed = async (name) => {
    const rgb = await decodeImage(readFileSync(join(folder, name, readdirSync(join(folder, name))[0])), {
      width: 224,
      height: 224,
    });
    tf.tidy(() => model.predict(tf.tensor4d(Float32Array.from(rgb), [1, 224, 224, 3]).div(127.5).sub(1)).dataSync());
  };
  const classes = readdirSync(folder).slice(0, TFJS_IMAGES);
  await embed(classes[0]);
  const started = performance.now();
  for (const name of classes) await embed(name);
  return classes.length / ((performance.now() - started) / 1000);
}

/** Headstart's time is that of the whole command: start-up, model import, decoding and writing the store. */
export async function benchmark() {
  const [images, model] = [publicData("data/caltech101"), publicData("models/mobilenet-v1-0.75")];
  const cores = availableParallelism();
  const measure = () => {
    const { result, seconds } = runCommand("featurize", images, "--backbone", model, "--preprocess", "tf");
    return result.computed / seconds;
  };
  // Before and after the peer, so that a drift in the machine's speed falls on both.
  const [before, torch, after] = [measure(), runPeer("featurize.py", images, cores), measure()];
  const ours = (before + after) / 2;
  const tfjs = await tfjsRate(join(images, "train"), model);
  return [
    { name: `Headstart, ${cores} cores`, value: ours, unit: "images/s" },
    { name: `PyTorch, best of eight (${torch.setup})`, value: torch.rate, unit: "images/s" },
    { name: "TF.js wasm, 1 core", value: tfjs, unit: "images/s" },
    { name: "Headstart / PyTorch, best of eight", value: ours / torch.rate, unit: "×" },
    { name: "Headstart / TF.js, a core", value: ours / cores / tfjs, unit: "×" },
  ];
}
