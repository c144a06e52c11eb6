import assert from "node:assert/strict";
import { join } from "node:path";
import sharp from "sharp";
import { decodeImage } from "../../dist/data/images/decode.js";
import { findWhiteLevel } from "../../dist/data/images/white-level.js";
import { evaluate, predict, run } from "../../dist/index.js";
import { assertClose } from "../support/assertions.js";
import { scratchFolder } from "../support/folders.js";
import { solidPng, writeTree } from "../support/images.js";
import { TINY } from "../support/life.js";
import { newFolder, runExport } from "../tasks/support/data.js";

/** A plain image of these 16-bit values. */
const deep = (values, format = "png") =>
  sharp(
    Uint16Array.from({ length: 64 * values.length }, (_, i) => values[i % values.length]),
    { raw: { width: 8, height: 8, channels: values.length } },
  )
    .toColourspace(values.length === 1 ? "grey16" : "rgb16")
    .toFormat(format, format === "tiff" ? { compression: "lzw" } : {})
    .toBuffer();

describe("10 and 12 bits in 16-bit files", () => {
  it("are found and scaled in PNG, TIFF and PGM, and 8-bit images beside them are not", async () => {
    const pgm = Buffer.concat([Buffer.from("P5 1 1 65535\n"), Buffer.of(819 >> 8, 819 & 0xff)]);
    for (const file of [await deep([819]), await deep([819, 819, 819], "tiff"), pgm]) {
      assert.equal(await findWhiteLevel(["a.png"], async () => file), 1023);
      assertClose([...(await decodeImage(file, { width: 1, height: 1 }, 1023))], [204, 204, 204], 1);
    }
    assert.deepEqual([...(await decodeImage(await solidPng([1, 2, 3]), { width: 1, height: 1 }, 1023))], [1, 2, 3]);
    assert.equal(await findWhiteLevel(["a.png"], () => deep([40_000])), 65535);
  });

  it("train as their 8-bit originals do, and the model keeps the level", async () => {
    const [shallow, twelve] = [{}, {}];
    for (let i = 0; i < 40; i++) {
      const colour = [20 + 5 * i, 90, 250 - 3 * i];
      const path = `${i < 20 ? "cool" : "warm"}/${i}.png`;
      shallow[path] = await solidPng(colour);
      twelve[path] = await deep(colour.map((value) => Math.round((value * 4095) / 255)));
    }
    const [originals, photos] = [shallow, twelve].map((files) => writeTree(scratchFolder(), files));
    const out = newFolder();
    await run(photos, { ...TINY, out });
    const scores = async (folder) => (await evaluate(out, folder, { split: "all", workers: 1 })).splits.test;
    assertClose((await scores(photos)).loss, (await scores(originals)).loss, 0.02);

    // Alone, the first would pass for 10 bits.
    const others = writeTree(scratchFolder(), {
      "dark.png": await deep([1000, 1000, 1000]),
      "dark8.png": await solidPng([62, 62, 62]),
      "full.png": await deep([60_000]),
    });
    const [dark] = await predict(out, [join(others, "dark.png")], { workers: 1 });
    const [original] = await predict(out, [join(others, "dark8.png")], { workers: 1 });
    assertClose(dark.confidence, original.confidence, 1e-3);
    assertClose((await runExport(out, dark.path))[0][1], dark.confidence, 1e-6);
    await assert.rejects(predict(out, [join(others, "full.png")], { workers: 1 }), /values reach 60000/);
  });
});
