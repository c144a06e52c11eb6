import protobuf from "protobufjs";
import { InputError, messageOf } from "../errors.js";

type Message = "model" | "training" | "function" | "graph" | "node" | "attribute" | "sparseTensor" | "tensor";

/** Every field of onnx.proto, by number, through which a node or a tensor can be reached. */
const CHILDREN: Record<Message, Partial<Record<number, Message>>> = {
  model: { 7: "graph", 20: "training", 25: "function" },
  training: { 1: "graph", 2: "graph" },
  function: { 7: "node", 11: "attribute" },
  graph: { 1: "node", 5: "tensor", 15: "sparseTensor" },
  node: { 5: "attribute" },
  attribute: { 5: "tensor", 6: "graph", 10: "tensor", 11: "graph", 22: "sparseTensor", 23: "sparseTensor" },
  sparseTensor: { 1: "tensor", 2: "tensor" },
  tensor: {},
};

const FIELD = { operator: 4, externalData: 13, dataLocation: 14 };
const WIRE = { varint: 0, fixed64: 1, bytes: 2, fixed32: 5 };
const DEEPEST_NESTING = 100;

const LOADING_OPERATORS = new Set([
  "ATen",
  "ATenOp",
  "EPContext",
  "PyOp",
  "PythonOp",
  "PythonOpGrad",
  "Snpe",
  "TritonOp",
]);

/** Throws unless running the ONNX model touches nothing but its own bytes: no external data, no loaded code. */
export function assertSelfContained(model: Uint8Array): void {
  try {
    // ONNX Runtime reads a buffer with this mark in another format, which the walk below would not see into.
    if (Buffer.from(model.subarray(4, 8)).toString("latin1") === "ORTM") throw new Error("it is in ORT format");
    if (model.length === 0) throw new Error("it is empty");
    inspect("model", model, 0);
  } catch (error) {
    throw new InputError(`The model is not a self-contained ONNX file: ${messageOf(error)}.`);
  }
}

// The wire format is walked rather than decoded: a decoder may keep only the last copy of a repeated field, where
// ONNX Runtime merges them all.
function inspect(message: Message, bytes: Uint8Array, depth: number): void {
  if (depth > DEEPEST_NESTING) throw new Error("its graphs are nested too deeply");
  const reader = protobuf.Reader.create(bytes);
  while (reader.pos < reader.len) {
    const tag = reader.uint32();
    const [field, wire] = [tag >>> 3, tag & 7];
    if (field === 0 || !Object.values(WIRE).includes(wire)) throw new Error("it is malformed");
    if (message === "tensor" && (field === FIELD.externalData || field === FIELD.dataLocation)) {
      const isDefaultLocation = field === FIELD.dataLocation && wire === WIRE.varint && reader.uint32() === 0;
      if (!isDefaultLocation) throw new Error("it refers to external data");
    } else if (wire === WIRE.bytes) {
      const content = reader.bytes();
      const child = CHILDREN[message][field];
      if (child) inspect(child, content, depth + 1);
      if (message === "node" && field === FIELD.operator) checkOperator(Buffer.from(content).toString());
    } else {
      reader.skipType(wire);
    }
  }
}

export function loadsFilesOrCode(operator: string): boolean {
  return LOADING_OPERATORS.has(operator);
}

function checkOperator(operator: string): void {
  if (loadsFilesOrCode(operator)) throw new Error(`its operator ${operator} loads files or code`);
}
