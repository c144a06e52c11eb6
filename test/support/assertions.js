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

/** Has every field of `expected`, with numbers that differ by no more than another CPU's rounding. */
export function assertAlike(actual, expected, path, tolerance = 1e-3) {
  if (typeof expected === "number")
    return assertClose([actual], [expected], tolerance * Math.max(1, Math.abs(expected)), path);
  if (typeof expected !== "object" || expected === null) return assert.equal(actual, expected, path);
  assert.ok(actual, `${path} is missing`);
  if (Array.isArray(expected)) assert.equal(actual.length, expected.length, path);
  for (const [key, value] of Object.entries(expected)) assertAlike(actual[key], value, `${path}.${key}`, tolerance);
}
