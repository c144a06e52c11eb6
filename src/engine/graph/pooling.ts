import { toFloat } from "./activations.js";
import { multiply, subtract } from "./arithmetic.js";
import { joined, positionRows, restoreRows, takeRows, tilePositions, type MapShape } from "./positions.js";
import { node, withGradient, type Value } from "./value.js";

/** A gradient goes to the larger of two values, and to the first where they tie. */
function shareOut(gradient: Value, first: Value, second: Value): [Value, Value] {
  const toSecond = multiply(gradient, toFloat(node("Greater", [second, first], { type: "bool" })));
  return [subtract(gradient, toSecond), toSecond];
}

/** The largest of each 2×2 tile of maps [height, width, batch, channels]. An odd last row or column is left out. */
export function maxPool2x2(maps: Value): Value {
  const [height, width, batch, channels] = maps.shape as MapShape;
  const [rows, columns] = [height >> 1, width >> 1];
  const positions = tilePositions(height, width, { rows, columns, stride: 2, margin: 0, top: 0 });
  const [tiles, source] = [rows * columns, positionRows(maps)];
  const [a, b, c, d] = [0, 1, 2, 3].map((cell) =>
    takeRows(source, positions.slice(cell * tiles, (cell + 1) * tiles), [rows, columns, batch, channels]),
  ) as [Value, Value, Value, Value];
  const [upper, lower] = [node("Max", [a, b]), node("Max", [c, d])];
  return withGradient(node("Max", [upper, lower]), {
    inputs: [maps],
    backward(gradient) {
      const [toUpper, toLower] = shareOut(gradient, upper, lower);
      const cells = joined([...shareOut(toUpper, a, b), ...shareOut(toLower, c, d)]);
      return [restoreRows(cells, positions, maps.shape as MapShape)];
    },
  });
}
