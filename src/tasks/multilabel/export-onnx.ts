import { programFor } from "../../runs/model/export-programs.js";
import { isFlagged, plainPredictions, wholeModel } from "../../runs/model/onnx-export.js";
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
    usage: programFor(model, {
      constants: { labels: model.labels, thresholds: model.details.thresholds },
      outputs: ["probabilities"],
      answer: {
        javascript:
          "print(JSON.stringify(labels.filter((_, index) => probabilities.data[index] >= thresholds[index])));",
        python: "print([label for label, own, least in zip(labels, probabilities, thresholds) if own >= least])",
      },
    }),
  };
}
