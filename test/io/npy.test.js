import assert from "node:assert/strict";
import { npyHeader, parseNpyHeader } from "../../dist/io/npy.js";

describe(".npy headers", () => {
  it("writes the bytes that numpy.save does", () => {
    const expected = (fields) => `\x93NUMPY\x01\0v\0${fields}`.padEnd(127) + "\n";
    const text = (...args) => Buffer.from(npyHeader(...args)).toString("latin1");
    assert.equal(text("float32", [3, 2]), expected("{'descr': '<f4', 'fortran_order': False, 'shape': (3, 2), }"));
    assert.equal(text("uint8", [5]), expected("{'descr': '|u1', 'fortran_order': False, 'shape': (5,), }"));
  });

  it("reads version 2, any key order and Python 2's long integers", () => {
    const fields = "{'shape': (7L, 9L), 'fortran_order': True, 'descr': '>f8'}\n";
    const bytes = Buffer.from(`\x93NUMPY\x02\0${String.fromCharCode(fields.length)}\0\0\0${fields}`, "latin1");
    assert.deepEqual(parseNpyHeader(bytes, "x.npy"), {
      type: "float64",
      bigEndian: true,
      fortranOrder: true,
      shape: [7, 9],
      dataOffset: bytes.length,
    });
  });

  it("names a file that is something else, or cut short", () => {
    assert.throws(() => parseNpyHeader(Buffer.from("PK\x03\x04 and so on"), "x.npz"), /x\.npz is a zip archive/);
    assert.throws(() => parseNpyHeader(npyHeader("int32", [1]).subarray(0, 90), "x.npy"), /damaged/);
  });
});
