import { bytesOf } from "../../io/bytes.js";
import type { OnnxAttribute, OnnxGraph, OnnxModel, OnnxNode, OnnxValueInfo } from "./onnx.js";
import { ATTRIBUTE_TYPE, DATA_TYPE } from "./onnx.js";
import { type ElementType, floatTensor, type Tensor } from "./tensor.js";

/** Bare numbers are integers; a float attribute is written `{ float: 0.5 }`. */
export type Attributes = Record<string, number | readonly number[] | string | { float: number } | OnnxGraph>;

/** An extent, or the name of one that is chosen at run time. */
export type Dimension = number | string;

export const OPSET = 17;

export function valueInfo(name: string, type: ElementType, shape?: readonly Dimension[]): OnnxValueInfo {
  const dim = shape?.map((extent) => (typeof extent === "string" ? { dimParam: extent } : { dimValue: extent }));
  return { name, type: { tensorType: { elemType: DATA_TYPE[type], ...(dim && { shape: { dim } }) } } };
}

/** Collects ONNX nodes. Values are known by name only; `value.ts` adds shapes and gradients on top. */
export class GraphBuilder {
  readonly #graph: OnnxGraph = { name: "headstart", node: [], initializer: [], input: [], output: [] };
  readonly #smallConstants = new Map<string, string>();
  readonly #prefix: string;
  #named = 0;

  /** `prefix` keeps generated names apart from those of a graph that this one will be joined to. */
  constructor(prefix = "") {
    this.#prefix = prefix;
  }

  input(name: string, type: ElementType, shape: readonly Dimension[]): string {
    this.#graph.input.push(valueInfo(name, type, shape));
    return name;
  }

  output(name: string, value: string, type: ElementType, shape?: readonly Dimension[]): void {
    if (name !== value) this.#graph.node.push({ opType: "Identity", input: [value], output: [name], attribute: [] });
    this.#graph.output.push(valueInfo(name, type, shape));
  }

  constant({ type, shape, data }: Tensor): string {
    const name = this.#newName("constant");
    this.#graph.initializer.push({ name, dims: shape, dataType: DATA_TYPE[type], rawData: bytesOf(data) });
    return name;
  }

  scalar(value: number): string {
    return this.#shared(`float ${value}`, () => floatTensor(Float32Array.of(value), []));
  }

  /** An int64 list, as shapes and axes are given. */
  integers(values: readonly number[]): string {
    const tensor = (): Tensor => ({ type: "int64", shape: [values.length], data: BigInt64Array.from(values, BigInt) });
    return this.#shared(`ints ${values.join()}`, tensor);
  }

  node(opType: string, inputs: readonly string[], attributes: Attributes = {}): string {
    return this.nodeWithOutputs(opType, inputs, attributes, 1)[0]!;
  }

  nodeWithOutputs(opType: string, inputs: readonly string[], attributes: Attributes, count: number): string[] {
    const output = Array.from({ length: count }, () => this.#newName(opType));
    const attribute = Object.entries(attributes).map(([name, value]) => toAttribute(name, value));
    this.#graph.node.push({ opType, input: [...inputs], output, attribute });
    return output;
  }

  /** The model, without what no output depends on. */
  model(): OnnxModel {
    return { ...this.unpruned(), graph: pruned(this.#graph) };
  }

  unpruned(): OnnxModel {
    const graph = this.#graph;
    return { irVersion: 8, producerName: "headstart", graph, opsetImport: [{ version: OPSET }], metadataProps: [] };
  }

  #shared(key: string, tensor: () => Tensor): string {
    const name = this.#smallConstants.get(key) ?? this.constant(tensor());
    this.#smallConstants.set(key, name);
    return name;
  }

  #newName(hint: string): string {
    return `${this.#prefix}${hint}_${this.#named++}`;
  }
}

/** The graph without the nodes, weights and inputs that no output depends on. Nodes must be in dependency order. */
export function pruned(graph: OnnxGraph): OnnxGraph {
  const needed = new Set(graph.output.map(({ name }) => name));
  const kept: OnnxNode[] = [];
  for (const node of graph.node.toReversed()) {
    if (!node.output.some((name) => needed.has(name))) continue;
    kept.push(node);
    for (const name of valuesReadBy(node)) needed.add(name);
  }
  const isNeeded = ({ name }: { name?: string }) => needed.has(name ?? "");
  return {
    ...graph,
    node: kept.reverse(),
    initializer: graph.initializer.filter(isNeeded),
    input: graph.input.filter(isNeeded),
    valueInfo: graph.valueInfo?.filter(isNeeded) ?? [],
  };
}

function valuesReadBy(node: OnnxNode): string[] {
  const inSubgraphs = node.attribute.flatMap(({ g }) => g?.node.flatMap(valuesReadBy) ?? []);
  return [...node.input, ...inSubgraphs].filter((name) => name !== "");
}

function toAttribute(name: string, value: Attributes[string]): OnnxAttribute {
  if (typeof value === "number") return { name, type: ATTRIBUTE_TYPE.int, i: value };
  if (typeof value === "string") return { name, type: ATTRIBUTE_TYPE.string, s: Buffer.from(value) };
  if ("node" in value) return { name, type: ATTRIBUTE_TYPE.graph, g: value };
  if ("float" in value) return { name, type: ATTRIBUTE_TYPE.float, f: value.float };
  return { name, type: ATTRIBUTE_TYPE.ints, ints: [...value] };
}
