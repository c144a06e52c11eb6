import { hasWeights } from "../source-model.js";
import { convertKerasLayer, kerasEnding, kerasRole, type KerasConfig } from "./keras-layers.js";
import type { Step, Topology } from "./topology.js";
import { ConversionError, type LazyActivation } from "./lazy-activation.js";
import type { Constant } from "./weights.js";

/** A layer's name, which of its calls, and which output of that call. */
type Reference = [layer: string, call: number, output: number, options?: unknown];

interface SavedLayer {
  class_name: string;
  name?: string;
  config: KerasConfig & {
    layers?: SavedLayer[];
    input_layers?: unknown;
    output_layers?: unknown;
    batch_input_shape?: (number | null)[];
    batch_shape?: (number | null)[];
    build_input_shape?: (number | null)[];
  };
  inbound_nodes?: unknown[];
}

export interface SavedKerasModel extends SavedLayer {
  model_config?: SavedLayer;
  keras_version?: string;
}

/** Flattens a Keras model, nested ones included, into steps. */
export function kerasTopology(saved: SavedKerasModel, weights: Map<string, Constant>): Topology {
  const root = saved.model_config ?? saved;
  const isKeras3 = /^3\./.test(saved.keras_version ?? "");
  const steps = new Map<string, Step>();
  const inputLayer = firstLayerOf(root);
  const input = inputLayer.class_name === "InputLayer" ? nameOf(inputLayer) : "input";
  const plain = { aliases: [], groups: [], inputs: [], operands: [], isLayer: true };
  steps.set(input, { ...plain, name: input, operator: "InputLayer", role: "other", convert: ([image]) => image! });

  function call(layer: SavedLayer, inputs: string[], path: string[], inbound?: unknown): string[] {
    if (layer.class_name === "InputLayer") return inputs;
    const ownPath = [...path, nameOf(layer)];
    if (layersOf(layer)) {
      const outputs = expand(layer, inputs, ownPath);
      steps.get(outputs[0]!)!.aliases.push(nameOf(layer));
      return outputs;
    }
    let name = steps.has(nameOf(layer)) ? ownPath.join("/") : nameOf(layer);
    for (let repeat = 1; steps.has(name); repeat++) name = `${ownPath.join("/")}:${repeat}`;
    const { class_name: operator, config } = layer;
    const weight = (...names: string[]) => findWeight(weights, ownPath, names);
    steps.set(name, {
      name,
      aliases: [ownPath.join("/")],
      operator,
      role: kerasRole(operator, config),
      ending: kerasEnding(config),
      inputs: [...new Set(inputs)],
      operands: inputs,
      groups: path.map((_, depth) => path.slice(0, depth + 1).join("/")),
      isLayer: true,
      convert(operands, savedShape) {
        const values = operands as LazyActivation[];
        const literal = literalIn(inbound, operator);
        return convertKerasLayer(operator, {
          x: values[0]!,
          inputs: values,
          config,
          savedShape,
          literal,
          isKeras3,
          weight,
        });
      },
    });
    return [name];
  }

  function expand(model: SavedLayer, inputs: string[], path: string[]): string[] {
    const layers = layersOf(model)!;
    if (model.class_name === "Sequential") return layers.reduce((values, layer) => call(layer, values, path), inputs);
    const byName = new Map(layers.map((layer) => [nameOf(layer), layer]));
    const inputNames = referencesIn(model.config.input_layers).map(([name]) => name);
    if (inputNames.length !== inputs.length) throw new Error(`it has ${inputNames.length} inputs, not one image`);
    const results = new Map(inputNames.map((name, index) => [`0 ${name}`, [inputs[index]!]]));
    const resolve = ([name, callIndex, output]: Reference): string => {
      const layer = byName.get(name);
      if (!layer) throw new Error(`it refers to a layer "${name}" that it does not hold`);
      const calls = layer.inbound_nodes ?? [];
      // Keras 2 counts a nested model's own construction as its call 0, but does not save that one.
      const skipped = !isKeras3 && layersOf(layer) && layer.class_name !== "Sequential" ? 1 : 0;
      const index = calls.length > 1 ? callIndex - skipped : 0;
      const key = `${index} ${name}`;
      if (!results.has(key)) results.set(key, call(layer, referencesIn(calls[index]).map(resolve), path, calls[index]));
      return results.get(key)![output] ?? results.get(key)![0]!;
    };
    // In the saved order, which is nearly that of dependency and keeps the recursion shallow.
    for (const layer of layers) if (layer.inbound_nodes?.length === 1) resolve([nameOf(layer), 0, 0]);
    return referencesIn(model.config.output_layers).map(resolve);
  }

  const output = expand(root, [input], [])[0]!;
  const { batch_input_shape, batch_shape } = inputLayer.config;
  const shape = batch_input_shape ?? batch_shape ?? root.config.build_input_shape ?? [null, null, null, 3];
  const inputShape = shape.slice(1).map((extent) => extent ?? -1);
  return { steps: [...steps.values()], input, inputShape, output, guess: guessFrom(root, [...steps.values()]) };
}

function nameOf(layer: SavedLayer): string {
  return layer.name ?? layer.config.name ?? layer.class_name;
}

/** Old versions of Keras save a Sequential's layers in place of its config. */
function layersOf({ config }: SavedLayer): SavedLayer[] | undefined {
  return Array.isArray(config) ? (config as SavedLayer[]) : config.layers;
}

function firstLayerOf(model: SavedLayer): SavedLayer {
  const first = layersOf(model)?.[0];
  return first ? firstLayerOf(first) : model;
}

/** The tensors named anywhere in a call's arguments, in the form of Keras 2 or of Keras 3. */
function referencesIn(saved: unknown): Reference[] {
  if (typeof saved !== "object" || saved === null) return [];
  if (Array.isArray(saved) && typeof saved[0] === "string" && typeof saved[1] === "number") {
    return [saved as Reference, ...referencesIn(saved[3])];
  }
  return Object.values(saved).flatMap(referencesIn);
}

/** The constant second operand of a call such as `x + 3`. */
function literalIn(inbound: unknown, operator: string): number | number[] | undefined {
  if (operator === "TFOpLambda") {
    const options = referencesIn(inbound)[0]?.[3] as { y?: number | number[] } | undefined;
    return referencesIn(options).length === 0 ? options?.y : undefined;
  }
  const { args } = (inbound ?? {}) as { args?: unknown[] };
  return args?.flat().find((argument) => typeof argument === "number");
}

/** Exporters put anything from none to all of the enclosing models' names before a weight's. */
function findWeight(weights: Map<string, Constant>, path: string[], names: string[]): Constant {
  for (const name of names) {
    const tails = path.map((_, start) => [...path.slice(start), name].join("/"));
    const exact = tails.map((tail) => weights.get(tail) ?? weights.get(`${tail}:0`)).find(Boolean);
    if (exact) return exact;
    for (const tail of tails) {
      const matches = [...weights.keys()].filter((key) => key.replace(/:0$/, "").endsWith(`/${tail}`));
      if (matches.length === 1) return weights.get(matches[0]!)!;
    }
  }
  throw new ConversionError(`has no weight "${names[0]}" in the manifest`);
}

function guessFrom(root: SavedLayer, steps: Step[]): Topology["guess"] {
  const front = steps.slice(0, steps.findIndex(hasWeights));
  const scaling = front.find(({ operator }) => /^(Rescaling|Normalization)$/.test(operator));
  if (scaling) return { preprocess: "raw", reason: `it scales its own input in the layer "${scaling.name}"` };
  const names = [nameOf(root), ...new Set(steps.flatMap(({ groups }) => groups))].join(" ");
  const [family] = /vgg1[69]|resnet(50|101|152)(?!_?v2)|densenet/i.exec(names) ?? [];
  if (!family) return { preprocess: "tf", reason: "the file does not say, and most Keras image models take [-1, 1]" };
  return { preprocess: /densenet/i.test(family) ? "torch" : "caffe", reason: `it is named like Keras's ${family}` };
}
