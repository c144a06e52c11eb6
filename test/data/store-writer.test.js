import assert from "node:assert/strict";
import { mkdirSync, readFileSync, rmSync } from "node:fs";
import { join } from "node:path";
import { StoreWriter } from "../../dist/data/store/store-writer.js";
import { BlobReader } from "../../dist/executors/blob.js";
import { NPY_HEADER_BYTES } from "../../dist/io/npy.js";
import { Random } from "../../dist/random.js";
import { scratchFolder } from "../support/folders.js";

async function writerOf(width, folder = scratchFolder()) {
  const writer = await StoreWriter.open(folder);
  const columns = { image: { type: "uint8", shape: [width] } };
  await writer.begin({ task: "classify", backbone: null, columns, input: "", options: {} }, { force: false });
  return writer;
}

const keyOf = (row) => String(row).padStart(64, "0");

describe("StoreWriter", () => {
  for (const [count, width] of [
    [5000, 700],
    [3, 600_000],
  ]) {
    it(`writes ${count} rows of ${width} bytes in the order that they came`, async () => {
      const [writer, random] = [await writerOf(width), new Random("rows")];
      const all = Buffer.from(Uint8Array.from({ length: count * width }, () => random.below(256)));
      for (let row = 0; row < count; row++)
        await writer.add(keyOf(row), { image: all.subarray(row * width, (row + 1) * width) });
      await writer.draft({}, []);
      assert.ok(readFileSync(join(writer.folder, "image-00000.npy")).subarray(NPY_HEADER_BYTES).equals(all));
      const keys = readFileSync(join(writer.folder, "keys-00000.txt"), "utf8").trim().split("\n");
      assert.deepEqual(
        keys,
        Array.from({ length: count }, (_, row) => keyOf(row)),
      );
      await writer.close();
    });
  }

  it("merges a large store as it grows, and loses no row when it is closed before the end", async () => {
    const [width, count] = [2 ** 24, 36];
    const add = async (writer, from, to) => {
      writer.rowsToCome = count - from;
      for (let row = from; row < to; row++) await writer.add(keyOf(row), { image: Buffer.alloc(width, row) });
    };
    const first = await writerOf(width);
    await add(first, 0, 19);
    await first.close();
    const writer = await writerOf(width, first.folder);
    await add(writer, 19, count);
    const store = await writer.draft({}, []);
    // Half of the rows; then 256 MiB, with the row that was left over; then the rest.
    assert.deepEqual(
      store.manifest.shards.map(({ rows }) => rows),
      [18, 17, 1],
    );
    const [rows, reader, byte] = [[...Array(count).keys()], new BlobReader(), new Uint8Array(1)];
    const pieces = store.pieces("image", rows);
    const lastByteOf = (row) => (reader.readInto({ pieces }, (row + 1) * width - 1, byte), byte[0]);
    assert.deepEqual([rows.map(lastByteOf), rows.map((row) => writer.rowOf(keyOf(row)))], [rows, rows]);
    reader.close();
    await writer.close();
    rmSync(writer.folder, { recursive: true });
  });

  it("makes no store once rows could not be written, though later ones could", async () => {
    const writer = await writerOf(1);
    mkdirSync(join(writer.folder, "image-part00000.npy", "in the way"), { recursive: true });
    const fill = async () => {
      for (let row = 0; row < 2100; row++) await writer.add(keyOf(row), { image: Uint8Array.of(row) });
      await writer.draft({}, []);
    };
    await assert.rejects(fill(), /image-part0/);
    await assert.rejects(writer.close());
  });
});
