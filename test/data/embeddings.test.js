import assert from "node:assert/strict";
import { join } from "node:path";
import { openEmbeddings } from "../../dist/data/tables/embeddings.js";
import { scratchFolder } from "../support/folders.js";
import { writeTree } from "../support/images.js";

const HALVES = new Map([
  [1, 0x3c00],
  [-2, 0xc000],
  [0.5, 0x3800],
  [3, 0x4200],
  [0, 0],
  [4, 0x4400],
]);
const WRITERS = {
  2: (view, at, value, little) => view.setUint16(at, HALVES.get(value), little),
  4: (view, ...rest) => view.setFloat32(...rest),
  8: (view, ...rest) => view.setFloat64(...rest),
};

function npy(values, { type = "<f4", shape = "3, 2", fortran = false } = {}) {
  const text = `{'descr': '${type}', 'fortran_order': ${fortran ? "True" : "False"}, 'shape': (${shape}), }\n`;
  const size = Number(type[2]);
  const view = new DataView(new ArrayBuffer(values.length * size));
  values.forEach((value, i) => WRITERS[size](view, i * size, value, type[0] === "<"));
  return Buffer.concat([
    Buffer.from("\x93NUMPY\x01\0", "latin1"),
    Buffer.of(text.length, 0),
    Buffer.from(text),
    Buffer.from(view.buffer),
  ]);
}

async function read(array, labelText = "a\nb\nc\n") {
  const root = writeTree(scratchFolder(), { "x.npy": array, "y.txt": labelText });
  const { rows, dimension, labels, blocks } = await openEmbeddings(join(root, "x.npy"), join(root, "y.txt"));
  const values = [];
  for await (const block of blocks(2)) values.push([...block]);
  return { rows, dimension, labels, values };
}

describe("openEmbeddings", () => {
  const VALUES = [1, -2, 0.5, 3, 0, 4];
  const EXPECTED = {
    rows: 3,
    dimension: 2,
    labels: ["a", "b", "c"],
    values: [
      [1, -2, 0.5, 3],
      [0, 4],
    ],
  };

  for (const type of ["<f2", ">f2", "<f4", ">f4", "<f8", ">f8"]) {
    it(`reads ${type} in C and Fortran order`, async () => {
      assert.deepEqual(await read(npy(VALUES, { type })), EXPECTED);
      assert.deepEqual(await read(npy([1, 0.5, 0, -2, 3, 4], { type, fortran: true })), EXPECTED);
    });
  }

  it("drops axes of length 1", async () =>
    assert.deepEqual(await read(npy(VALUES, { shape: "3, 2, 1, 1" })), EXPECTED));

  it("reads labels as editors save them", async () => {
    const text = ' é\r\n"b, c"\r\n7\r\n\r\n';
    for (const bytes of [text.normalize("NFD"), Buffer.from(text, "latin1"), Buffer.from(`\ufeff${text}`, "utf16le")]) {
      assert.deepEqual((await read(npy(VALUES), bytes)).labels, ["é", "b, c", "7"]);
    }
  });

  it("names the row, line or count that is wrong", async () => {
    const refuses = (array, labels, message) => assert.rejects(read(array, labels), { name: "InputError", message });
    await refuses(npy(VALUES.with(5, NaN)), undefined, /x\.npy has NaN in row 2, column 1/);
    await refuses(npy(VALUES.with(2, 1e300), { type: "<f8" }), undefined, /infinite in float32 in row 1, column 0/);
    await refuses(npy(VALUES), "label\na\nb\nc", /4 labels, but .* 3 rows.*"label"/);
    await refuses(npy(VALUES), "a\n\nc", /line 2 is blank/);
    await refuses(npy(VALUES), "label\na\n\nc", /line 3 is blank/);
    await refuses(npy(VALUES), "a\t1\nb\t2\nc\t3", /several columns/);
    await refuses(npy(VALUES, { type: "<i4" }), undefined, /int32/);
    await refuses(npy(VALUES, { shape: "6," }), undefined, /shape \(6\)/);
    await refuses(npy(VALUES.slice(1)), undefined, /truncated/);
  });
});
