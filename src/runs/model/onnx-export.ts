import { FEATURES, modelBytesOf, PIXELS } from "../../backbones/backbone.js";
import { IMAGE } from "../../data/store/manifest.js";
import { reshape } from "../../engine/graph/arithmetic.js";
import { GraphBuilder, OPSET, pruned } from "../../engine/graph/builder.js";
import { linear } from "../../engine/graph/matrix.js";
import { decodeModel, encodeModel, type OnnxModel, standardOpset } from "../../engine/graph/onnx.js";
import { ANY_BATCH, constant, node, output, scalar, type Value } from "../../engine/graph/value.js";
import { batchInputs } from "../../engine/layout.js";
import { frozenScope } from "../../engine/model.js";
import type { Network, Scope } from "../../engine/network.js";
import { withFraming } from "./framing-graph.js";
import { encodingOf } from "./predict-images.js";
import type { TrainedModel } from "./trained-model.js";

const EMBEDDING = "embedding";

type Describe = (inputs: Record<string, Value>, scope: Scope, network: Network, opset: number) => Record<string, Value>;

export const plainPredictions: Describe = (inputs, scope, network) =>
  network.predictions(network.forward(inputs, scope), scope);

/** For each row, whether one class's probability reaches a threshold. Its operators are in every operator set. */
export function isFlagged(probabilities: Value, place: number, threshold: number): Value {
  const { graph, shape } = probabilities;
  const choice = constant(graph, new Float32Array(shape[1]!).fill(1, place, place + 1), [shape[1]!, 1]);
  const probability = reshape(linear(probabilities, choice), [ANY_BATCH]);
  return node("Not", [node("Less", [probability, scalar(graph, threshold)], { type: "bool" })]);
}

/** One ONNX file: the run's own backbone, where it has one, feeding the trained network. */
export async function wholeModel(
  model: TrainedModel,
  describe = plainPredictions,
  facts: Record<string, string> = {},
): Promise<Uint8Array> {
  const { network, backbone } = model;
  const graph = new GraphBuilder("network/");
  const image = network.inputs[IMAGE];
  const inputs = image
    ? { [IMAGE]: batchInputs(graph, { [PIXELS]: image }, ANY_BATCH)[PIXELS]! }
    : batchInputs(graph, network.inputs, ANY_BATCH);
  const front = backbone && decodeModel(await modelBytesOf(backbone));
  const opset = (front && standardOpset(front)?.version) ?? OPSET;
  for (const [name, value] of Object.entries(describe(inputs, frozenScope(graph, model.tensors), network, opset))) {
    output(name, value);
  }
  const whole = front ? joined(front, graph.model()) : graph.model();
  const metadata: Record<string, string> = { labels: JSON.stringify(model.labels), ...facts };
  if (backbone || image) {
    const { width, height } = encodingOf(model);
    const name = backbone?.info.name.split(/[\\/]/).at(-1) ?? "pixels";
    Object.assign(metadata, { inputWidth: String(width), inputHeight: String(height), backbone: name });
    if (backbone?.info.framing) metadata.framing = JSON.stringify(backbone.info.framing);
    if (model.whiteLevel) metadata.whiteLevel = String(model.whiteLevel);
    whole.graph = withFraming(whole.graph, { width, height, framing: backbone?.info.framing }, opset);
  }
  return encodeModel({ ...whole, metadataProps: Object.entries(metadata).map(([key, value]) => ({ key, value })) });
}

// The backbone's outputs have the names of the network's inputs. Its operator set is kept, since its nodes depend on it.
function joined(backbone: OnnxModel, network: OnnxModel): OnnxModel {
  const embedding = backbone.graph.output
    .filter(({ name }) => name === FEATURES)
    .map((own) => ({ ...own, name: EMBEDDING }));
  const graph = pruned({
    ...backbone.graph,
    node: [
      ...backbone.graph.node,
      ...network.graph.node,
      { opType: "Identity", input: [FEATURES], output: [EMBEDDING], attribute: [] },
    ],
    initializer: [...backbone.graph.initializer, ...network.graph.initializer],
    output: [...network.graph.output, ...embedding],
  });
  const opsetImport = standardOpset(backbone) ? backbone.opsetImport : [...backbone.opsetImport, { version: OPSET }];
  return {
    ...backbone,
    irVersion: Math.max(backbone.irVersion, network.irVersion),
    producerName: "headstart",
    graph,
    opsetImport,
  };
}
