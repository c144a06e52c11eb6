import protobuf from "protobufjs";
import type { ElementType } from "./tensor.js";

// The part of the ONNX file format that Headstart reads or writes. Fields typed `bytes` in place of a message pass through untouched.
const SCHEMA = `
syntax = "proto2";
message Model {
  optional int64 irVersion = 1; optional string producerName = 2; optional Graph graph = 7;
  repeated Opset opsetImport = 8; repeated Entry metadataProps = 14; repeated bytes functions = 25;
}
message Opset { optional string domain = 1; optional int64 version = 2; }
message Entry { optional string key = 1; optional string value = 2; }
message Graph {
  repeated Node node = 1; optional string name = 2; repeated Tensor initializer = 5; repeated ValueInfo input = 11;
  repeated ValueInfo output = 12; repeated ValueInfo valueInfo = 13; repeated bytes sparseInitializer = 15;
}
message Node {
  repeated string input = 1; repeated string output = 2; optional string name = 3; optional string opType = 4;
  repeated Attribute attribute = 5; optional string domain = 7; repeated Entry metadataProps = 9;
}
message Attribute {
  optional string name = 1; optional float f = 2; optional int64 i = 3; optional bytes s = 4; optional Tensor t = 5;
  optional Graph g = 6; repeated float floats = 7; repeated int64 ints = 8; repeated bytes strings = 9;
  optional int32 type = 20;
}
message Tensor {
  repeated int64 dims = 1; optional int32 dataType = 2; repeated float floatData = 4 [packed = true];
  repeated int32 int32Data = 5 [packed = true]; repeated bytes stringData = 6;
  repeated int64 int64Data = 7 [packed = true]; optional string name = 8; optional bytes rawData = 9;
  repeated double doubleData = 10 [packed = true]; repeated uint64 uint64Data = 11 [packed = true];
  repeated Entry externalData = 13; optional int32 dataLocation = 14;
}
message ValueInfo { optional string name = 1; optional Type type = 2; }
message Type { optional TensorType tensorType = 1; }
message TensorType { optional int32 elemType = 1; optional TensorShape shape = 2; }
message TensorShape { repeated Dimension dim = 1; }
message Dimension { optional int64 dimValue = 1; optional string dimParam = 2; }
`;

/** A number, or a bigint where a number would lose digits. */
export type Int64 = number | bigint;

export interface OnnxModel {
  irVersion: number;
  producerName?: string;
  graph: OnnxGraph;
  opsetImport: { domain?: string; version: number }[];
  metadataProps: { key: string; value: string }[];
  functions?: Uint8Array[];
}

export interface OnnxGraph {
  name?: string;
  node: OnnxNode[];
  initializer: OnnxTensor[];
  input: OnnxValueInfo[];
  output: OnnxValueInfo[];
  valueInfo?: OnnxValueInfo[];
  sparseInitializer?: Uint8Array[];
}

export interface OnnxNode {
  opType: string;
  input: string[];
  output: string[];
  attribute: OnnxAttribute[];
  name?: string;
  domain?: string;
  metadataProps?: { key: string; value: string }[];
}

export interface OnnxAttribute {
  name: string;
  type: number;
  f?: number;
  i?: Int64;
  s?: Uint8Array;
  t?: OnnxTensor;
  g?: OnnxGraph;
  floats?: number[];
  ints?: Int64[];
  strings?: Uint8Array[];
}

export interface OnnxTensor {
  name?: string;
  dims: readonly number[];
  dataType: number;
  rawData?: Uint8Array;
  floatData?: number[];
  int32Data?: number[];
  int64Data?: Int64[];
  doubleData?: number[];
  externalData?: { key: string; value: string }[];
  /** 1 where the values are in another file. */
  dataLocation?: number;
}

export interface OnnxValueInfo {
  name: string;
  type?: { tensorType?: { elemType: number; shape?: { dim: { dimValue?: number; dimParam?: string }[] } } };
}

export const DATA_TYPE = {
  float32: 1,
  uint8: 2,
  int8: 3,
  uint16: 4,
  int32: 6,
  int64: 7,
  bool: 9,
  float16: 10,
  float64: 11,
} as const satisfies Record<ElementType | "float64", number>;

export const ATTRIBUTE_TYPE = { float: 1, int: 2, string: 3, tensor: 4, graph: 5, floats: 6, ints: 7 } as const;

const ModelProto = protobuf.parse(SCHEMA, { keepCase: true }).root.lookupType("Model");

export function encodeModel(model: OnnxModel): Uint8Array {
  const encodable = mapLeaves(model, (leaf) => (typeof leaf === "bigint" ? String(leaf) : leaf));
  return ModelProto.encode(encodable as object).finish();
}

/** Throws on bytes that are not an ONNX model. Tensors are views of `bytes`, not copies. */
export function decodeModel(bytes: Uint8Array): OnnxModel {
  const plain = ModelProto.toObject(ModelProto.decode(bytes), { arrays: true });
  const model = mapLeaves(plain, (leaf) => (isLong(leaf) ? fromLong(leaf) : leaf)) as Partial<OnnxModel>;
  if (!model.graph) throw new Error("it holds no graph");
  return model as OnnxModel;
}

function isLong(value: unknown): value is protobuf.Long {
  return typeof value === "object" && value !== null && "low" in value && "high" in value;
}

function fromLong({ low, high }: protobuf.Long): Int64 {
  const value = (BigInt(high) << 32n) + BigInt(low >>> 0);
  return Number.isSafeInteger(Number(value)) ? Number(value) : value;
}

function mapLeaves(value: unknown, convert: (leaf: unknown) => unknown): unknown {
  if (Array.isArray(value)) return value.map((item) => mapLeaves(item, convert));
  if (typeof value !== "object" || value === null || ArrayBuffer.isView(value) || isLong(value)) return convert(value);
  return Object.fromEntries(Object.entries(value).map(([key, item]) => [key, mapLeaves(item, convert)]));
}

/** The entry for ONNX's own operators. */
export function standardOpset({ opsetImport }: OnnxModel) {
  return opsetImport.find(({ domain }) => !domain || domain === "ai.onnx");
}
