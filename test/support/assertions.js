import assert from "node:assert/strict";

/** Numbers, or lists of them, that differ by at most `tolerance`. */
export function assertClose(actual, expected, tolerance, label = "value") {
  const [got, wanted] = [actual, expected].map((value) => (typeof value === "number" ? [value] : value));
  assert.equal(got.length, wanted.length, `${label}: length`);
  for (let i = 0; i < wanted.length; i++) {
    if (!(Math.abs(got[i] - wanted[i]) <= tolerance)) {
      assert.fail(`${label}[${i}] is ${got[i]}, expected ${wanted[i]} within ${tolerance}`);
    }
  }
}
