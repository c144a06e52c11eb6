import { add } from "./arithmetic.js";
import { sizeOf } from "./tensor.js";
import { constant, type Value } from "./value.js";

const inputsOf = ({ origin, reads = [] }: Value) => origin?.inputs ?? reads;

/** Every value that `root` is computed from, each after its own inputs. */
function ancestry(root: Value): Value[] {
  const ordered = new Set<Value>();
  const visit = (value: Value): void => {
    if (ordered.has(value)) return;
    inputsOf(value).forEach(visit);
    ordered.add(value);
  };
  visit(root);
  return [...ordered];
}

/** Appends reverse-mode differentiation to the graph: the gradient of the mean of `losses` for each of `variables`. */
export function gradientsOfMean(losses: Value, variables: readonly Value[]): Value[] {
  const ordered = ancestry(losses);
  const varying = new Set(variables);
  for (const value of ordered) if (inputsOf(value).some((item) => varying.has(item))) varying.add(value);

  const count = sizeOf(losses.shape);
  const gradients = new Map([[losses, constant(losses.graph, new Float32Array(count).fill(1 / count), losses.shape)]]);
  for (const value of ordered.reverse()) {
    const gradient = gradients.get(value);
    if (gradient && !value.origin && !variables.includes(value)) throw new Error(`${value.name} has no gradient`);
    if (!gradient || !value.origin) continue;
    const parts = value.origin.backward(gradient);
    value.origin.inputs.forEach((item, index) => {
      if (!varying.has(item)) return;
      const earlier = gradients.get(item);
      gradients.set(item, earlier ? add(earlier, parts[index]!) : parts[index]!);
    });
  }
  return variables.map((variable) => {
    const gradient = gradients.get(variable);
    if (!gradient) throw new Error(`the loss does not depend on ${variable.name}`);
    return gradient;
  });
}

/** The arithmetic that computing `root` takes, counting only the operations that declare theirs. */
export function flopsOf(root: Value): number {
  return ancestry(root).reduce((total, value) => total + (value.origin?.flops ?? 0), 0);
}
