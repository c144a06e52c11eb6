import protobuf from "protobufjs";
import { encodeModel, type OnnxGraph, type OnnxModel, type OnnxTensor } from "../engine/graph/onnx.js";

/** Field numbers in onnx.proto. */
const FIELD = { graph: 7, initializer: 5, rawData: 9 };
const LENGTH_DELIMITED = 2;

/** Encodes with one copy of the weights, where protobufjs makes several as its buffer grows: gigabytes for a VGG. */
export function encodeLargeModel({ graph, ...model }: OnnxModel): Uint8Array {
  const weights = graph.initializer.flatMap(({ rawData, ...tensor }) =>
    field(FIELD.initializer, [tensorBytes(tensor), ...(rawData ? field(FIELD.rawData, [rawData]) : [])]),
  );
  const graphParts = [graphBytes({ ...graph, initializer: [] }), ...weights];
  return Buffer.concat([encodeModel(model as OnnxModel), ...field(FIELD.graph, graphParts)]);
}

function field(number: number, parts: Uint8Array[]): Uint8Array[] {
  const tag = (number << 3) | LENGTH_DELIMITED;
  const length = parts.reduce((sum, part) => sum + part.length, 0);
  return [protobuf.Writer.create().uint32(tag).uint32(length).finish(), ...parts];
}

function graphBytes(graph: Partial<OnnxGraph>): Uint8Array {
  return onlyFieldOf(encodeModel({ graph } as OnnxModel));
}

function tensorBytes(tensor: OnnxTensor): Uint8Array {
  return onlyFieldOf(graphBytes({ initializer: [tensor] }));
}

function onlyFieldOf(message: Uint8Array): Uint8Array {
  const reader = protobuf.Reader.create(message);
  reader.uint32();
  return reader.bytes();
}
