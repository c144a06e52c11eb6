import { DATA_TYPE, type OnnxGraph, type OnnxNode, type OnnxTensor } from "../../engine/graph/onnx.js";
import { elementsOf } from "../../engine/graph/tensor.js";
import { bytesOf } from "../../io/bytes.js";
import { fromFloat16 } from "../../io/float16.js";
import { inDependencyOrder } from "../dependency-order.js";
import { DamagedModelError, type ModelFiles } from "../files/model-files.js";

// These change a freshly decoded graph in place, which spares copies of its weights.

function graphsIn(graph: OnnxGraph): OnnxGraph[] {
  return [graph, ...graph.node.flatMap(({ attribute }) => attribute.flatMap(({ g }) => (g ? graphsIn(g) : [])))];
}

function tensorsIn(graph: OnnxGraph): OnnxTensor[] {
  return graphsIn(graph).flatMap(({ initializer, node }) => [
    ...initializer,
    ...node.flatMap(({ attribute }) => attribute.flatMap(({ t }) => t ?? [])),
  ]);
}

/** The values that a node reads, those of its subgraphs included. */
export function readsOf(node: OnnxNode): string[] {
  const inner = node.attribute.flatMap(({ g }) => g?.node.flatMap(readsOf) ?? []);
  return [...node.input, ...inner].filter((name) => name !== "");
}

export function sortNodes(graph: OnnxGraph): void {
  const producers = new Map(graph.node.flatMap((node) => node.output.map((name) => [name, node] as const)));
  graph.node = inDependencyOrder(graph.node, (node) => readsOf(node).flatMap((name) => producers.get(name) ?? []));
}

/** Moves weights from the files beside the model into it, and returns those files' contents. */
export async function inlineExternalData(graph: OnnxGraph, files: ModelFiles): Promise<Uint8Array[]> {
  const external = tensorsIn(graph).filter(({ dataLocation }) => dataLocation === 1);
  if (external.length === 0) return [];
  const entry = (tensor: OnnxTensor, name: string) => tensor.externalData?.find(({ key }) => key === name)?.value;
  const locationOf = (tensor: OnnxTensor) => entry(tensor, "location") || "/";
  const paths = [...new Set(external.map(locationOf))];
  const contents = await files.readBeside(paths);
  for (const tensor of external) {
    const content = contents[paths.indexOf(locationOf(tensor))]!;
    const start = Number(entry(tensor, "offset") ?? 0);
    const end = start + Number(entry(tensor, "length") ?? content.length - start);
    if (!(start >= 0 && start <= end && end <= content.length)) {
      throw new DamagedModelError(
        `${files.address} keeps "${tensor.name}" at bytes ${start} to ${end} of ${locationOf(tensor)}, which has ` +
          `${content.length}. Fetch or export the model again.`,
      );
    }
    tensor.rawData = content.subarray(start, end);
    delete tensor.externalData;
    delete tensor.dataLocation;
  }
  return contents;
}

/** CPUs have few float16 kernels: left as it is, the model would cast around most nodes and lose precision. */
export function widenFloat16(graph: OnnxGraph): void {
  for (const tensor of tensorsIn(graph)) {
    if (tensor.dataType !== DATA_TYPE.float16) continue;
    const bits = tensor.rawData?.length
      ? (elementsOf("uint16", tensor.rawData) as Uint16Array)
      : Uint16Array.from(tensor.int32Data ?? []);
    Object.assign(tensor, { dataType: DATA_TYPE.float32, rawData: bytesOf(fromFloat16(bits)), int32Data: [] });
  }
  for (const { node, input, output, valueInfo = [] } of graphsIn(graph)) {
    for (const { type } of [...input, ...output, ...valueInfo]) {
      if (type?.tensorType?.elemType === DATA_TYPE.float16) type.tensorType.elemType = DATA_TYPE.float32;
    }
    for (const attribute of node.flatMap((item) => (item.opType === "Cast" ? item.attribute : []))) {
      if (attribute.name === "to" && attribute.i === DATA_TYPE.float16) attribute.i = DATA_TYPE.float32;
    }
  }
}

export function renameValues(graph: OnnxGraph, rename: (name: string) => string): void {
  for (const { node, input, output, initializer } of graphsIn(graph)) {
    for (const named of [...input, ...output, ...initializer]) named.name = rename(named.name ?? "");
    for (const item of node) Object.assign(item, { input: item.input.map(rename), output: item.output.map(rename) });
  }
}
