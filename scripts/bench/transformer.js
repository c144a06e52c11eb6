// DINOv2-small on Caltech-101's test photos, in whole commands. The peers need transformers and OpenVINO.
import { cpSync, readdirSync, rmSync } from "node:fs";
import { join } from "node:path";
import { usable } from "../../dist/io/machine.js";
import { headstartRate } from "./featurize.js";
import { DINOV2, inTurns, publicData, runPeer } from "./harness.js";
import { BENCH_FOLDER } from "./synthetic-store.js";

const SAMPLED_CLASSES = 5;

export async function benchmark() {
  const [images, sample, onnx] = ["transformer", "transformer-sample", "dinov2.onnx"].map((name) =>
    join(BENCH_FOLDER, name),
  );
  cpSync(publicData("data/caltech101/test"), images, { recursive: true });
  for (const name of readdirSync(images).slice(0, SAMPLED_CLASSES))
    cpSync(join(images, name), join(sample, name), { recursive: true });
  const peer = (folder, setup) => runPeer("transformer.py", folder, JSON.stringify({ ...setup, onnx }));
  const { cores } = usable();
  const apart = { processes: cores, threads: 1 };
  peer(join(sample, readdirSync(sample)[0]), { engine: "export", processes: 1, threads: 1, batch: 1 });
  const [, best] = ["torch", "onednn"]
    .flatMap((engine) =>
      [
        { ...apart, batch: 1 },
        { ...apart, batch: 4 },
        { processes: 1, threads: cores, batch: 8 },
      ].map((way) => ({ ...way, engine })),
    )
    .map((setup) => [peer(sample, setup).result.seconds, setup])
    .sort(([a], [b]) => a - b)[0];
  console.log(`  PyTorch's best set-up in float: ${JSON.stringify(best)}`);
  const rateOf = (setup) => () => {
    const { result, seconds } = peer(images, setup);
    return result.images / seconds;
  };
  const own = (...flags) => headstartRate(images, "--backbone", DINOV2, "--fit", "stretch", ...flags);
  const measures = {
    PyTorch: rateOf(best),
    Headstart: () => own(),
    "Headstart --fast": () => own("--fast"),
    "PyTorch in bfloat16": rateOf({ ...apart, batch: 4, engine: "bf16" }),
    OpenVINO: rateOf({ ...apart, batch: 1, engine: "openvino" }),
    "OpenVINO at its default precision": rateOf({ ...apart, batch: 1, engine: "openvino-default" }),
  };
  const { figures, ratio } = await inTurns("images/s", measures);
  for (const path of [images, sample, onnx]) rmSync(path, { recursive: true });
  return [
    ...figures,
    ...Object.keys(measures)
      .slice(1)
      .map((name) => ratio(name, "PyTorch")),
  ];
}
