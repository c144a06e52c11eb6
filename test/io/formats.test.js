import assert from "node:assert/strict";
import { parse } from "csv-parse/sync";
import { csvLine, unguarded } from "../../dist/io/csv.js";
import { fromFloat16, toFloat16 } from "../../dist/io/float16.js";
import { decodeSafetensors, encodeSafetensors } from "../../dist/io/safetensors.js";

describe("float16", () => {
  it("rounds as NumPy does, at ties, subnormals and overflow", () => {
    const values = [
      0,
      1,
      -2,
      0.1,
      65504,
      65519.9,
      65520,
      1e-7,
      2.98e-8,
      3e-8,
      6.1e-5,
      1.00048828125,
      1.00146484375,
      Infinity,
    ];
    const bits = [0, 0x3c00, 0xc000, 0x2e66, 0x7bff, 0x7bff, 0x7c00, 2, 0, 1, 0x3ff, 0x3c00, 0x3c02, 0x7c00];
    assert.deepEqual([...toFloat16(Float32Array.from(values))], bits);
  });

  it("decodes every number to the value that encodes to it", () => {
    const numbers = Uint16Array.from({ length: 0x10000 }, (_, bits) => bits).filter(
      (bits) => (bits & 0x7fff) <= 0x7c00,
    );
    assert.deepEqual(toFloat16(fromFloat16(numbers)), numbers);
  });
});

describe("safetensors", () => {
  const bytes = Buffer.from(encodeSafetensors({ w: { shape: [1, 2], data: Float32Array.of(1, -2) } }));

  it("lays a file out as the format specifies", () => {
    const headerLength = Number(bytes.readBigUInt64LE(0));
    assert.equal(headerLength % 8, 0);
    assert.deepEqual(JSON.parse(bytes.subarray(8, 8 + headerLength)), {
      w: { dtype: "F32", shape: [1, 2], data_offsets: [0, 8] },
    });
    assert.equal(bytes.subarray(8 + headerLength).toString("hex"), "0000803f000000c0");
  });

  it("refuses a file that is cut short anywhere", () => {
    for (let length = 0; length < bytes.length; length++)
      assert.throws(() => decodeSafetensors(bytes.subarray(0, length)));
  });
});

describe("csvLine", () => {
  it("keeps formulas as text, and leaves numbers alone", () => {
    assert.equal(
      csvLine(["=1+1", "@x", "-a", "-1", -0.5, "a,b", 'say "hi"']),
      `'=1+1,'@x,'-a,-1,-0.5,"a,b","say ""hi"""\n`,
    );
  });

  it("gives back any text through a CSV parser", () => {
    const texts = ["=1+1", "'=1+1", "'-1", "'quoted", "+", "two\nlines", "a;b", "\ttab", "é"];
    assert.deepEqual(parse(csvLine(texts))[0].map(unguarded), texts);
  });
});
