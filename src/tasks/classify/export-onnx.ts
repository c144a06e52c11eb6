import { decodingSnippet, wholeModel } from "../onnx-export.js";
import type { Export, TrainedModel } from "../task.js";

export async function exportOnnx(model: TrainedModel): Promise<Export> {
  const size = model.backbone?.info;
  const [imports, input, feeds] = size
    ? ['\nimport sharp from "sharp";', `const file = process.argv[2];\n${decodingSnippet(size)}`, "pixels"]
    : [
        "",
        `const embedding = JSON.parse(process.argv[2]);
const features = new ort.Tensor("float32", embedding, [1, embedding.length]);`,
        "features",
      ];
  return {
    files: { "": await wholeModel(model) },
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
