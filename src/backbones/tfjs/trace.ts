import { GraphBuilder } from "../../engine/graph/builder.js";
import { DATA_TYPE } from "../../engine/graph/onnx.js";
import type { Size } from "../../engine/graph/tensor.js";
import { messageOf } from "../../errors.js";
import { isObstacle, shapeIn, type Obstacle, type Trace } from "../source-model.js";
import { isConstant, type Operand } from "./arithmetic.js";
import type { Step, Topology } from "./topology.js";
import { ConversionError, deferred, shared } from "./lazy-activation.js";

const IMAGE = "image";

/** Converts every step that can be. `saved` is the trace at the model's own size, unless this is that one. */
export function traceTopology(topology: Topology, size: Size, channels: number, saved?: Trace): Trace {
  const graph = new GraphBuilder("backbone/");
  const readers = new Map<string, number>();
  for (const name of topology.steps.flatMap(({ operands }) => operands))
    readers.set(name, (readers.get(name) ?? 0) + 1);
  const results = new Map<string, Operand | Obstacle>();

  function convert(step: Step): Operand | Obstacle {
    if (step.name === topology.input) return deferred(graph, [size.height, size.width, channels], () => IMAGE);
    const obstacle = (reason: string) => ({ layer: step.name, operator: step.operator, reason });
    const operands: Operand[] = [];
    for (const name of step.operands) {
      const operand = results.get(name);
      const producer = operand ?? results.get(name.replace(/:\d+$/, ""));
      if (producer && isObstacle(producer)) return producer;
      if (!operand) return obstacle(`reads "${name}", which is not the first output of any node`);
      operands.push(operand as Operand);
    }
    try {
      const savedShape = (saved && shapeIn(saved, step.operands[0] ?? "")) ?? operands[0]?.shape ?? [];
      const result = step.convert(operands, savedShape);
      return !isConstant(result) && (readers.get(step.name) ?? 0) > 1 ? shared(result) : result;
    } catch (error) {
      return obstacle(error instanceof ConversionError ? error.message : `is malformed (${messageOf(error)})`);
    }
  }

  const outcomes: Trace["outcomes"] = new Map();
  for (const step of topology.steps) {
    const result = convert(step);
    results.set(step.name, result);
    if (isObstacle(result) || !isConstant(result)) outcomes.set(step.name, result);
  }
  return {
    input: { name: IMAGE, channels, isChannelsLast: false, dataType: DATA_TYPE.float32 },
    outcomes,
    graph,
    model: () => graph.unpruned(),
    acceptsBatches: () => Promise.resolve(true),
  };
}
