import { FEATURES } from "../../backbones/backbone.js";
import { IMAGE } from "../../data/store/manifest.js";
import { decodingSnippet, plainPredictions, wholeModel } from "../../runs/model/onnx-export.js";
import { encodingOf } from "../../runs/model/predict-images.js";
import type { Export, TrainedModel } from "../../runs/task.js";
import { isUnfamiliar } from "./familiarity.js";

export async function exportOnnx(model: TrainedModel): Promise<Export> {
  const size = (model.backbone || model.network.inputs[IMAGE]) && encodingOf(model);
  const [imports, input, feeds] = size
    ? ['\nimport sharp from "sharp";', `const file = process.argv[2];\n${decodingSnippet(size)}`, "pixels"]
    : [
        "",
        `const embedding = JSON.parse(process.argv[2]);
const features = new ort.Tensor("float32", embedding, [1, embedding.length]);`,
        "features",
      ];
  const { summary } = model;
  const file = await wholeModel(model, (inputs, scope, network, opset) => ({
    ...plainPredictions(inputs, scope, network, opset),
    ...(summary && { unfamiliar: isUnfamiliar(inputs[FEATURES]!, summary, opset) }),
  }));
  return {
    files: { "": file },
    usage: (path) => `import ort from "onnxruntime-node";${imports}

const labels = ${JSON.stringify(model.labels)};
const session = await ort.InferenceSession.create(${JSON.stringify(path)});
${input}
const { probabilities } = await session.run({ ${feeds} });
const confidence = Math.max(...probabilities.data);
console.log(labels[probabilities.data.indexOf(confidence)], confidence);
`,
  };
}
