import { DATA_TYPE } from "../../engine/graph/onnx.js";
import { resizeBilinear } from "../../engine/graph/resize.js";
import { node } from "../../engine/graph/value.js";
import { decodingSnippet, wholeModel } from "../../runs/model/onnx-export.js";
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
    usage: (path) => `import ort from "onnxruntime-node";
import sharp from "sharp";

const labels = ${JSON.stringify(model.labels)};
const session = await ort.InferenceSession.create(${JSON.stringify(path)});
const file = process.argv[2];
${decodingSnippet(encodingOf(model))}
const { mask } = await session.run({ pixels }); // ${height} rows of ${width} indices into labels
for (const [index, label] of labels.entries()) {
  console.log(label, mask.data.filter((value) => value === index).length / mask.data.length);
}
`,
  };
}
