// Framing inside an export, so that no program has to resize as training did. Each side is shrunk and enlarged by matrix products, whose
// weights follow from the input's shape. The operators are those that every operator set from 7 on has in one form.
import { PIXELS } from "../../backbones/backbone.js";
import { resizingFor, type Target } from "../../data/images/decode.js";
import { WEIGHT_STEPS } from "../../data/images/quick/enlarge.js";
import { GraphBuilder, valueInfo } from "../../engine/graph/builder.js";
import { DATA_TYPE, type OnnxGraph, type OnnxNode } from "../../engine/graph/onnx.js";

const FRAMED = "framing/pixels";
const FIRST_OPSET_WITH_RANGE = 11;
/** Lines beyond each edge, which repeat it for the enlarging kernel. */
const RIM = 2;

type Term = string | number;

/** The graph with an input of any height and width. One of its own size passes untouched. */
export function withFraming(model: OnnxGraph, target: Target, opset: number): OnnxGraph {
  const [outer, same, other] = ["", "same/", "other/"].map((name) => new GraphBuilder(`framing/${name}`)) as [
    GraphBuilder,
    GraphBuilder,
    GraphBuilder,
  ];
  const { op, side } = arithmeticOf(outer);
  const misfit = op("Add", op("Abs", op("Sub", side(1), target.height)), op("Abs", op("Sub", side(2), target.width)));
  const batch = model.input[0]!.type!.tensorType!.shape!.dim[0]!;
  const shapeOf = (height: Term, width: Term) => [batch.dimParam ?? batch.dimValue!, height, width, 3];
  const shape = shapeOf(target.height, target.width);
  same.output(
    "framing/same",
    same.node("Reshape", [PIXELS, same.integers([0, target.height, target.width, 3])]),
    "uint8",
    shape,
  );
  other.output("framing/other", framed(other, target, opset), "uint8", shape);
  const branches = { then_branch: same.model().graph, else_branch: other.model().graph };
  outer.output(FRAMED, outer.node("If", [op("Less", misfit, 0.5)], branches), "uint8");

  const front = outer.model().graph;
  const renamed = (node: OnnxNode) => ({ ...node, input: node.input.map((name) => (name === PIXELS ? FRAMED : name)) });
  return {
    ...model,
    input: [valueInfo(PIXELS, "uint8", shapeOf("height", "width"))],
    node: [...front.node, ...model.node.map(renamed)],
    initializer: [...front.initializer, ...model.initializer],
  };
}

function arithmeticOf(graph: GraphBuilder) {
  const op = (name: string, ...terms: Term[]) =>
    graph.node(
      name,
      terms.map((term) => (typeof term === "number" ? graph.scalar(term) : term)),
    );
  const cast = (value: string, type: keyof typeof DATA_TYPE) => graph.node("Cast", [value], { to: DATA_TYPE[type] });
  const larger = (a: Term, b: Term) => op("Add", b, op("Relu", op("Sub", a, b)));
  const smaller = (a: Term, b: Term) => op("Sub", b, op("Relu", op("Sub", b, a)));
  return {
    ...{ op, cast, larger, smaller },
    rounded: (value: Term) => op("Floor", op("Add", value, 0.5)),
    /** 1 or 0. */
    isBelow: (a: Term, b: Term) => cast(op("Less", a, b), "float32"),
    side: (axis: number) => cast(op("Gather", op("Shape", PIXELS), graph.integers([axis])), "float32"),
  };
}

/** Step for step as training decodes, with its roundings: a few labels in a thousand turn on less than one level. */
function framed(graph: GraphBuilder, target: Target, opset: number): string {
  const { op, cast, larger, smaller, rounded, isBelow, side } = arithmeticOf(graph);
  const { options, centre, ...outer } = resizingFor(target);
  const reshaped = (value: string, ...shape: number[]) => op("Reshape", value, graph.integers(shape));
  const scalar = (value: string) =>
    op("Reshape", value, graph.constant({ type: "int64", shape: [0], data: new BigInt64Array() }));
  const upTo = (end: string) =>
    opset >= FIRST_OPSET_WITH_RANGE ? op("Range", 0, scalar(end), 1) : countingLoop(graph, scalar(cast(end, "int64")));

  const sinc = (distance: string) => {
    const angle = op("Add", op("Mul", distance, Math.PI), 1e-6);
    return op("Div", op("Sin", angle), angle);
  };
  const polynomial = (x: string, ...factors: number[]) =>
    factors.slice(1).reduce<Term>((sum, next) => op("Add", op("Mul", sum, x), next), factors[0]!);
  const kernels = {
    nearest: (distance: string) => isBelow(distance, 0.5001),
    linear: (distance: string) => op("Relu", op("Sub", 1, distance)),
    // Catmull-Rom. Each of its two pieces is 0 where it is cut off.
    cubic: (distance: string) =>
      op(
        "Add",
        polynomial(smaller(distance, 1), 1.5, -2.5, 0, 1),
        polynomial(larger(smaller(distance, 2), 1), -0.5, 2.5, -4, 2),
      ),
    lanczos: (distance: string) =>
      op("Mul", op("Mul", sinc(distance), sinc(op("Div", distance, 3))), isBelow(distance, 3)),
  };
  /** A row for each position, and a column for each of so many lines. */
  const distances = (positions: string, lines: string) => op("Abs", op("Sub", reshaped(positions, -1, 1), upTo(lines)));
  const sumsOf = (weights: string, lines: string) =>
    op("MatMul", weights, reshaped(op("Add", op("Mul", upTo(lines), 0), 1), -1, 1));

  const lines = { height: side(1), width: side(2) };
  const own = { height: op("Div", outer.height, lines.height), width: op("Div", outer.width, lines.width) };
  const common =
    options.fit === "fill" ? undefined : (options.fit === "cover" ? larger : smaller)(own.height, own.width);
  // sharp shifts both sides by half a pixel where it enlarges either.
  const shift = op("Mul", isBelow(1.00001, common ?? larger(own.height, own.width)), 0.5);

  const matricesOf = (name: "height" | "width", margin = 0) => {
    const scale = common ?? own[name];
    const length = larger(rounded(op("Mul", lines[name], scale)), 1);
    const [shrunk, shrink] = [smaller(length, lines[name]), larger(op("Div", 1, scale), 1)];
    const kept = larger(smaller(op("Sub", upTo(op("Add", shrunk, 2 * RIM)), RIM), op("Sub", shrunk, 1)), 0);
    const fromMiddle = op("Mul", op("Sub", op("Add", kept, 0.5), op("Div", shrunk, 2)), shrink);
    const centres = op("Add", fromMiddle, op("Div", op("Sub", lines[name], 1), 2));
    const spread = kernels[options.kernel ?? "lanczos"](op("Div", distances(centres, lines[name]), shrink));
    const shrinking = op("Div", spread, sumsOf(spread, lines[name]));

    const wanted = graph.constant({
      type: "float32",
      shape: [target[name]],
      data: Float32Array.from({ length: target[name] }, (_, at) => at + margin),
    });
    const places = op("Add", wanted, op("Floor", op("Div", op("Sub", length, outer[name] - 1), 2)));
    const inside = larger(smaller(places, op("Sub", length, 1)), 0);
    const positions = op("Add", op("Sub", op("Div", inside, larger(scale, 1)), shift), RIM);
    const rimmed = op("Add", shrunk, 2 * RIM);
    const exact = kernels[options.kernel ?? "cubic"](distances(positions, rimmed));
    const stepped = op("Div", rounded(op("Mul", exact, WEIGHT_STEPS)), WEIGHT_STEPS);
    const rest = op(
      "Mul",
      isBelow(distances(op("Floor", positions), rimmed), 0.5),
      op("Sub", 1, sumsOf(stepped, rimmed)),
    );
    // What lies outside the image is black padding.
    const isInside = reshaped(isBelow(op("Abs", op("Sub", places, inside)), 0.5), -1, 1);
    return { shrinking, enlarging: op("Mul", op("Add", stepped, rest), isInside) };
  };

  const [down, across] = [matricesOf("height", centre?.top), matricesOf("width", centre?.left)];
  const levels = (value: string) => rounded(larger(smaller(value, 255), 0));
  /** Resizes the first of the two sides, and then swaps them. */
  const pass = (matrix: string, image: string) =>
    graph.node("Transpose", [reshaped(op("MatMul", matrix, reshaped(image, 0, 0, -1)), 0, 0, -1, 3)], {
      perm: [0, 2, 1, 3],
    });
  const small = levels(pass(across.shrinking, levels(pass(down.shrinking, cast(PIXELS, "float32")))));
  return cast(levels(pass(across.enlarging, pass(down.enlarging, small))), "uint8");
}

/** 0, 1, 2 and so on, as floats. */
function countingLoop(graph: GraphBuilder, count: string): string {
  const prefix = `${count}/`;
  const body = new GraphBuilder(prefix);
  const [turn, goesOn, unused] = [
    body.input(`${prefix}turn`, "int64", []),
    body.input(`${prefix}goes on`, "bool", []),
    body.input(`${prefix}unused`, "float32", []),
  ];
  body.output(`${prefix}still goes on`, goesOn, "bool", []);
  body.output(`${prefix}still unused`, unused, "float32", []);
  body.output(`${prefix}number`, body.node("Cast", [turn], { to: DATA_TYPE.float32 }), "float32", []);
  const always = graph.node("Less", [graph.scalar(0), graph.scalar(1)]);
  return graph.nodeWithOutputs("Loop", [count, always, graph.scalar(0)], { body: body.model().graph }, 2)[1]!;
}
