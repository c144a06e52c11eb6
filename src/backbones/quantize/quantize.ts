// Makes a backbone run in 8-bit integers, as far as that gains time and keeps its features.
import { decodeModel, standardOpset, type OnnxModel } from "../../engine/graph/onnx.js";
import type { Tensor } from "../../engine/graph/tensor.js";
import type { Monitor } from "../../events.js";
import { sha256 } from "../../io/sha256.js";
import { FEATURES, type Backbone } from "../backbone.js";
import { encodeLargeModel } from "../encode.js";
import { calibrate, outputsFor, stepOf, type Observations } from "./calibrate.js";
import { gainful } from "./gain.js";
import { productsIn, type Product } from "./products.js";
import { rewritten } from "./rewrite.js";

const FIRST_INTEGER_OPSET = 10;
/** The operators whose form changed on the way from opset 7 to that one, other than by gaining types. */
const CHANGED_SINCE_7 = /^(Slice|Upsample|TopK|Scan)$/;
/** How far the features may move, as a share of how far they vary among the images. */
const MOST_ERROR = 0.3;
/** Where they move further, products stay in float if rounding adds more than this to a typical channel's variance. */
const NOISE_LIMITS = [Infinity, 3e-3, 1e-3, 0];
const CHECKED_IMAGES = 8;

/** `images` are decoded for the backbone, and like those that it will see. */
export async function quantize(
  { info, model: bytes }: Backbone,
  images: readonly Tensor[],
  monitor: Monitor,
): Promise<Backbone> {
  const model = withIntegerOperators(decodeModel(bytes));
  const products = model ? productsIn(model.graph) : [];
  const outcome = model && products.length > 0 ? await closestToFloat(model, products, images, monitor) : undefined;
  if (!outcome?.isFaster) {
    const cause = !model
      ? "its ONNX operator set is too old"
      : products.length === 0
        ? "it has no float weights to convert"
        : "integers would gain no time, or would change its features too much";
    const message = `--fast makes ${info.name} ${outcome ? "smaller but " : ""}no faster: ${cause}.`;
    monitor.emit({ type: "notice", code: "not-faster", message });
  }
  const quantized = outcome ? encodeLargeModel(outcome.model) : bytes;
  return {
    model: quantized,
    info: { ...info, fingerprint: sha256(info.fingerprint, quantized), quantizedFrom: info.fingerprint },
  };
}

async function closestToFloat(model: OnnxModel, products: Product[], images: readonly Tensor[], { signal }: Monitor) {
  const { results, observed } = await calibrate(model, products, images);
  let noises: Map<Product, number> | undefined;
  for (const limit of NOISE_LIMITS) {
    signal?.throwIfAborted();
    if (limit < Infinity) noises ??= noisesOf(products, (await calibrate(model, products, images, true)).observed);
    const integer = gainful(
      model.graph,
      products.filter((product) => (noises?.get(product) ?? 0) < limit),
      observed,
    );
    const candidate = {
      ...model,
      graph: rewritten(model.graph, { products, integer }, observed, standardOpset(model)!.version),
    };
    const error = errorOf(await outputsFor(images.slice(0, CHECKED_IMAGES), candidate), results);
    if (error <= MOST_ERROR) return { model: candidate, isFaster: integer.size > 0 };
    if (integer.size === 0) break;
  }
  return undefined;
}

function withIntegerOperators(model: OnnxModel): OnnxModel | undefined {
  const opset = standardOpset(model)!;
  if (opset.version >= FIRST_INTEGER_OPSET) return model;
  if (model.graph.node.some(({ opType }) => CHANGED_SINCE_7.test(opType))) return undefined;
  for (const node of model.graph.node) node.attribute = node.attribute.filter(({ name }) => name !== "spatial");
  opset.version = FIRST_INTEGER_OPSET;
  return { ...model, irVersion: Math.max(model.irVersion, 5) };
}

function noisesOf(products: Product[], observed: Observations): Map<Product, number> {
  const noiseIn = (value: string) => {
    const seen = observed.get(value)!;
    const variances = seen.meanSquares
      .map((square, at) => square - seen.means[at]! ** 2)
      .filter((variance) => variance > 0);
    return stepOf(seen) ** 2 / 12 / (variances.sort()[variances.length >> 1] ?? Infinity);
  };
  return new Map(
    products.map((one) => [one, Math.max(noiseIn(one.input), one.kind === "matrix" ? 0 : noiseIn(one.output))]),
  );
}

/** A shift that all images share does not count: standardizing removes it. */
function errorOf(...sets: [found: Record<string, Tensor>[], expected: Record<string, Tensor>[]]): number {
  const [found, expected] = sets.map((set) => set.map((outputs) => outputs[FEATURES]!.data as Float32Array)) as [
    Float32Array[],
    Float32Array[],
  ];
  const variance = (rows: Float32Array[]) => {
    const mean = rows[0]!.map((_, at) => rows.reduce((sum, row) => sum + row[at]!, 0) / rows.length);
    const squares = rows.reduce(
      (sum, row) => sum + row.reduce((own, value, at) => own + (value - mean[at]!) ** 2, 0),
      0,
    );
    return squares / Math.max(1, rows.length - 1);
  };
  const error = variance(found.map((row, index) => row.map((value, at) => value - expected[index]![at]!)));
  return error === 0 ? 0 : Math.sqrt(error / variance(expected));
}
