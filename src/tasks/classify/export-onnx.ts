import { FEATURES } from "../../backbones/backbone.js";
import { IMAGE } from "../../data/store/manifest.js";
import { decodingSnippet, isFlagged, plainPredictions, wholeModel } from "../../runs/model/onnx-export.js";
import { encodingOf } from "../../runs/model/predict-images.js";
import type { Export, TrainedModel } from "../../runs/task.js";
import { isUnfamiliar } from "./familiarity.js";
import type { OperatingPoint } from "./options.js";

export async function exportOnnx(model: TrainedModel<OperatingPoint>): Promise<Export> {
  const size = (model.backbone || model.network.inputs[IMAGE]) && encodingOf(model);
  const [imports, input, feeds] = size
    ? ['\nimport sharp from "sharp";', `const file = process.argv[2];\n${decodingSnippet(size)}`, "pixels"]
    : [
        "",
        `const embedding = JSON.parse(process.argv[2]);
const features = new ort.Tensor("float32", embedding, [1, embedding.length]);`,
        "features",
      ];
  const { summary, labels, details: point } = model;
  const file = await wholeModel(
    model,
    (inputs, scope, network, opset) => {
      const { probabilities } = plainPredictions(inputs, scope, network, opset);
      return {
        probabilities: probabilities!,
        ...(summary && { unfamiliar: isUnfamiliar(inputs[FEATURES]!, summary, opset) }),
        ...(point && { flagged: isFlagged(probabilities!, labels.indexOf(point.positive), point.threshold) }),
      };
    },
    point && { positive: point.positive, threshold: String(point.threshold) },
  );
  return {
    files: { "": file },
    usage: (path) => `import ort from "onnxruntime-node";${imports}

const labels = ${JSON.stringify(model.labels)};
const session = await ort.InferenceSession.create(${JSON.stringify(path)});
${input}
const { probabilities${point ? ", flagged" : ""} } = await session.run({ ${feeds} });
const confidence = Math.max(...probabilities.data);
console.log(labels[probabilities.data.indexOf(confidence)], confidence${point ? ', flagged.data[0] ? "flagged" : "passed"' : ""});
`,
  };
}
