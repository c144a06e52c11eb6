import { decodingSnippet, isFlagged, plainPredictions, wholeModel } from "../../runs/model/onnx-export.js";
import { encodingOf } from "../../runs/model/predict-images.js";
import type { Export, TrainedModel } from "../../runs/task.js";
import type { Thresholds } from "./options.js";

export async function exportOnnx(model: TrainedModel<Thresholds>): Promise<Export> {
  const thresholds = JSON.stringify(model.details.thresholds);
  const { positive } = model.details;
  const place = model.labels.findIndex((label) => label === positive);
  const file = await wholeModel(
    model,
    (...given) => {
      const { probabilities } = plainPredictions(...given);
      return {
        probabilities: probabilities!,
        ...(place >= 0 && { flagged: isFlagged(probabilities!, place, model.details.thresholds[place]!) }),
      };
    },
    { thresholds, ...(positive !== undefined && { positive }) },
  );
  return {
    files: { "": file },
    usage: (path) => `import ort from "onnxruntime-node";
import sharp from "sharp";

const labels = ${JSON.stringify(model.labels)};
const thresholds = ${thresholds};
const session = await ort.InferenceSession.create(${JSON.stringify(path)});
const file = process.argv[2];
${decodingSnippet(encodingOf(model))}
const { probabilities } = await session.run({ pixels });
console.log(JSON.stringify(labels.filter((_, index) => probabilities.data[index] >= thresholds[index])));
`,
  };
}
