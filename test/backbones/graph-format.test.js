import assert from "node:assert/strict";
import { loadBackbone } from "../../dist/backbones/load.js";
import { assertClose } from "../support/assertions.js";
import { recordingMonitor } from "../support/monitor.js";
import { fromDisk, runBackbone, tensorOf, testPixels, tf } from "./oracle.js";
import { noise, saveTfjs } from "./saved-models.js";

const load = (request) => loadBackbone({ preprocess: "unit", ...request }, recordingMonitor());
const base64 = (value) => Buffer.from(value).toString("base64");
const text = (value) => ({ s: base64(value) });
const list = (...values) => ({ list: { i: values.map(String) } });
const sliding = (padding, stride = 1) => ({
  padding: text(padding),
  strides: list(1, stride, stride, 1),
  dilations: list(1, 1, 1, 1),
  data_format: text("NHWC"),
});
const fused = (...steps) => ({
  fused_ops: { list: { s: steps.map(base64) } },
  num_args: { i: steps.includes("Prelu") ? "2" : "1" },
});

/** Saves the graph that `build` describes, on 10×10 images. */
function saveGraph(build) {
  const dim = [-1, 10, 10, 3].map((size) => ({ size: String(size) }));
  const nodes = [
    { name: "image", op: "Placeholder", attr: { dtype: { type: "DT_FLOAT" }, shape: { shape: { dim } } } },
  ];
  const weights = [];
  const node = (op, input, attr = {}) => {
    nodes.push({ name: `${op}_${nodes.length}`, op, input, attr });
    return nodes.at(-1).name;
  };
  const constant = (shape, data) => {
    weights.push({ name: node("Const", []), shape, data });
    return weights.at(-1).name;
  };
  const last = build({
    node,
    random: (shape, centre) => constant(shape, noise(tf.util.sizeFromShape(shape), nodes.length, 0.5, centre)),
    scalar: (value) => constant([], Float32Array.of(value)),
    integers: (values, shape = [values.length]) => constant(shape, Int32Array.from(values)),
  });
  return { backbone: saveTfjs({ node: nodes, versions: {} }, weights), last };
}

const GRAPHS = {
  "padding, batch norm and pools"({ node, random, integers }) {
    let x = node("Pad", ["image", integers([0, 0, 1, 2, 0, 1, 0, 0], [4, 2])]);
    x = node("BiasAdd", [node("Conv2D", [x, random([3, 3, 3, 4])], sliding("VALID", 2)), random([4])]);
    x = node("FusedBatchNormV3", [x, random([4], 1), random([4]), random([4]), random([4], 1)], {
      epsilon: { f: 0.01 },
    });
    const pools = ["MaxPool", "AvgPool"].map((op) => node(op, [x], { ...sliding("SAME", 2), ksize: list(1, 3, 3, 1) }));
    return node("ConcatV2", [...pools, integers([3], [])], { N: { i: "2" } });
  },
  "fused operators"({ node, random }) {
    const explicit = { ...sliding("EXPLICIT", 2), explicit_paddings: list(0, 0, 2, 1, 0, 1, 0, 0) };
    const operands = ["image", random([3, 3, 3, 4]), random([4]), random([1, 1, 4])];
    const x = node("_FusedConv2D", operands, { ...explicit, ...fused("BiasAdd", "Prelu") });
    const options = { ...sliding("SAME"), ...fused("BiasAdd", "Elu") };
    return node("FusedDepthwiseConv2dNative", [x, random([3, 3, 4, 2]), random([8])], options);
  },
  "normalization, hard-swish and a reshape computed from shapes"({ node, random, scalar, integers }) {
    let x = node("RealDiv", [node("Sub", ["image", random([1, 1, 1, 3])]), node("Sqrt", [random([3], 0.6)])]);
    x = node("Mul", [node("Mul", [x, node("Relu6", [node("AddV2", [x, scalar(3)])])]), scalar(1 / 6)]);
    const mean = node("Mean", [x, integers([1, 2])]);
    const slice = [node("Shape", [mean]), integers([0]), integers([1]), integers([1])];
    const batch = node("StridedSlice", slice, { shrink_axis_mask: { i: "1" } });
    const shape = node("Pack", [batch, ...[1, 1, 3].map((extent) => integers([extent], []))], { N: { i: "4" } });
    return node("Sub", [scalar(1), node("Mul", [x, node("Sigmoid", [node("Reshape", [mean, shape])])])]);
  },
  "dense layers"({ node, random, integers }) {
    const flat = node("Reshape", [node("Transpose", ["image", integers([0, 2, 1, 3])]), integers([-1, 300])]);
    const x = node("_FusedMatMul", [flat, random([300, 9]), random([9])], fused("BiasAdd", "Relu"));
    return node("LeakyRelu", [node("MatMul", [x, random([5, 9])], { transpose_b: { b: true } })], {
      alpha: { f: 0.1 },
    });
  },
};

describe("TF.js graph models", () => {
  const pixels = testPixels(2, 10, 10);
  before(() => tf.setBackend("cpu"));

  for (const [name, build] of Object.entries(GRAPHS)) {
    it(`matches TF.js on ${name}`, async () => {
      const { backbone, last } = saveGraph((graph) => graph.node("Reshape", [build(graph), graph.integers([2, -1])]));
      const expected = (await tf.loadGraphModel(fromDisk(backbone))).execute(tensorOf(pixels).div(255), last);
      const { features } = await runBackbone(await load({ backbone, layer: last }), pixels);
      assertClose(features.data, expected.dataSync(), 1e-4);
    });
  }

  it("keeps a pool over the whole map global at other image sizes", async () => {
    const { backbone } = saveGraph(({ node }) =>
      node("AvgPool", ["image"], { ...sliding("VALID"), ksize: list(1, 10, 10, 1) }),
    );
    for (const imageSize of [6, 15]) {
      const image = testPixels(1, imageSize, imageSize);
      const { features } = await runBackbone(await load({ backbone, imageSize }), image);
      assertClose(features.data, tensorOf(image).div(255).mean([1, 2]).dataSync(), 1e-5);
    }
  });

  it("refuses a graph that is not connected to its input", async () => {
    const { backbone } = saveGraph(({ node }) => node("Relu", ["picture"]));
    await assert.rejects(load({ backbone }), { name: "InputError", message: /refers to a node "picture"/ });
  });

  it("names an unsupported operator upstream of the cut, and ignores one downstream", async () => {
    const { backbone, last } = saveGraph(({ node }) => node("Relu", [node("LRN", [node("Tanh", ["image"])])]));
    await assert.rejects(load({ backbone, layer: last }), /LRN "LRN_2" is not a supported operator.*Tanh_1/);
    assert.equal((await load({ backbone, layer: "Tanh_1:0" })).info.layer, "Tanh_1");
  });
});
