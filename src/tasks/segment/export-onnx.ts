import { DATA_TYPE } from "../../engine/graph/onnx.js";
import { resizeBilinear } from "../../engine/graph/resize.js";
import { node } from "../../engine/graph/value.js";
import { programFor } from "../../runs/model/export-programs.js";
import { wholeModel } from "../../runs/model/onnx-export.js";
import { encodingOf } from "../../runs/model/predict-images.js";
import type { Export, TrainedModel } from "../../runs/task.js";

/** From pixels to `mask`, each pixel's index among the labels, and to `logits` at stride 8. */
export async function exportOnnx(model: TrainedModel): Promise<Export> {
  const { width, height } = encodingOf(model);
  const file = await wholeModel(model, (inputs, scope, network) => {
    const logits = network.forward(inputs, scope);
    const shape = [logits.shape[0]!, height, width];
    const attributes = { axis: 1, keepdims: 0 };
    const winners = node("ArgMax", [resizeBilinear(logits, height, width)], { shape, type: "int64", attributes });
    return { mask: node("Cast", [winners], { type: "uint8", attributes: { to: DATA_TYPE.uint8 } }), logits };
  });
  return {
    files: { "": file },
    usage: programFor(model, {
      constants: { labels: model.labels },
      outputs: ["mask"],
      answer: {
        javascript: `// The mask has ${height} rows of ${width} indices into labels.
for (const [index, label] of labels.entries()) {
  print(label, mask.data.filter((value) => value === index).length / mask.data.length);
}`,
        python: `for index, label in enumerate(labels):  # The mask has ${height} rows of ${width} indices into labels.
    print(label, (mask == index).mean())`,
      },
    }),
  };
}
