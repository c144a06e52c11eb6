import { FEATURES } from "../../backbones/backbone.js";
import { IMAGE } from "../../data/store/manifest.js";
import { programFor } from "../../runs/model/export-programs.js";
import { isFlagged, plainPredictions, wholeModel } from "../../runs/model/onnx-export.js";
import type { Export, TrainedModel } from "../../runs/task.js";
import { isUnfamiliar } from "./familiarity.js";
import type { OperatingPoint } from "./options.js";

const EMBEDDING_INPUT = {
  name: FEATURES,
  javascript: 'const features = new ort.Tensor("float32", given, [1, given.length]);',
  python: "features = np.float32(given)",
};

export async function exportOnnx(model: TrainedModel<OperatingPoint>): Promise<Export> {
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
    usage: programFor(model, {
      constants: { labels },
      input: model.backbone || model.network.inputs[IMAGE] ? undefined : EMBEDDING_INPUT,
      outputs: ["probabilities", ...(point ? ["flagged"] : [])],
      answer: {
        javascript: `const confidence = Math.max(...probabilities.data);
print(labels[probabilities.data.indexOf(confidence)], confidence${point ? ', flagged.data[0] ? "flagged" : "passed"' : ""});`,
        python: `print(labels[probabilities.argmax()], probabilities.max()${point ? ', "flagged" if flagged else "passed"' : ""})`,
      },
    }),
  };
}
