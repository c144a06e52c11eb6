import { defineTask } from "../../runs/task.js";
import { featurize } from "./featurize.js";
import { bankNetwork } from "./network.js";
import { options, runDetails, storeDetails } from "./options.js";
import { exportOnnx, predict } from "./predict.js";
import { advise, newData, problem } from "./problem.js";
import { report } from "./report/sections.js";
import { evidence, headline } from "./scorer.js";

export const anomaly = defineTask({
  name: "anomaly",
  summary: "what good looks like",
  options,
  details: { store: storeDetails, run: runDetails },
  networks: [bankNetwork],
  skipsCopies: true,
  hasOwnHeatMaps: true,
  featurize,
  problem,
  newData,
  predict,
  exportOnnx,
  report,
  advise,
  headline,
  evidence,
  trivial: ({ auroc }) => (auroc === undefined ? undefined : { answer: "guessing", figures: { AUROC: 0.5 } }),
  predictionColumns: ["path", "split", "label", "defective", "score", "anomalous"],
  predictionTable: (predictions) => ({
    header: ["path", "score", "anomalous"],
    rows: predictions.map(({ path, score, anomalous }) => [path, score, String(anomalous)]),
  }),
});
