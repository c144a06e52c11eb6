import { relu } from "../../engine/graph/activations.js";
import { add, divide, multiply, subtract } from "../../engine/graph/arithmetic.js";
import { node, type Value } from "../../engine/graph/value.js";
import { programFor } from "../../runs/model/export-programs.js";
import { wholeModel } from "../../runs/model/onnx-export.js";
import type { Export, TrainedModel } from "../../runs/task.js";
import type { ForecastDetails } from "./details.js";
import { WINDOW } from "./network.js";

/** The value within ±1, plus, with the value's sign, `grow` of what lies beyond. */
function bentBeyondOne(value: Value, grow: (excess: Value) => Value): Value {
  const within = node("Clip", [value, value.graph.scalar(-1), value.graph.scalar(1)]);
  return add(within, multiply(within, grow(relu(subtract(node("Abs", [value]), 1)))));
}

/** From `history` to `forecast`, both in the units of the events. */
export async function exportOnnx(model: TrainedModel<ForecastDetails>): Promise<Export> {
  const { mean, deviation } = model.details.scaling;
  const file = await wholeModel(model, ({ history }, scope, network) => {
    const compressed = bentBeyondOne(history!, (excess) => node("Log", [add(excess, 1)]));
    const scores = network.forward({ history: divide(subtract(compressed, mean), deviation) }, scope);
    return {
      forecast: bentBeyondOne(add(multiply(scores, deviation), mean), (excess) => subtract(node("Exp", [excess]), 1)),
    };
  });
  return {
    files: { "": file },
    usage: programFor(model, {
      constants: { entities: model.labels },
      input: {
        name: "history",
        javascript: `const values = entities.flatMap((entity) => given[entity]); // each one's last ${WINDOW}, oldest first
const history = new ort.Tensor("float32", values, [1, entities.length, ${WINDOW}]);`,
        python: `history = np.float32([given[entity] for entity in entities])  # each one's last ${WINDOW}, oldest first`,
      },
      outputs: ["forecast"],
      answer: {
        javascript: "for (const [index, entity] of entities.entries()) print(entity, forecast.data[index]);",
        python: "for entity, value in zip(entities, forecast.ravel()):\n    print(entity, value)",
      },
    }),
  };
}
