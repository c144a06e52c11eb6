import assert from "node:assert/strict";
import { readFileSync, utimesSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import sharp from "sharp";
import { decodeImage } from "../../dist/data/images/decode.js";
import { ImageReader } from "../../dist/data/layouts/image-reader.js";
import { featurize } from "../../dist/index.js";
import { scratchFolder } from "../support/folders.js";
import { writeTree } from "../support/images.js";
import { TINY } from "../support/life.js";

const grey = (level) => Buffer.concat([Buffer.from("P5 2 2 255 "), Buffer.alloc(4, level)]);

describe("featurizing again", () => {
  it("reads only the file that changed, even with its size and time kept, and survives damaged stamps", async () => {
    const images = writeTree(scratchFolder(), { "a/1.jpg": grey(1), "a/2.jpg": grey(2), "b/3.jpg": grey(3) });
    const [changed, out] = [join(images, "a/2.jpg"), scratchFolder()];
    utimesSync(changed, 1e9, 1e9);
    const { read } = ImageReader.prototype;
    const again = async () => {
      const paths = [];
      ImageReader.prototype.read = function (path) {
        paths.push(path);
        return read.call(this, path);
      };
      await sleep(100);
      const { computed } = await featurize(images, { ...TINY, out }).finally(() => (ImageReader.prototype.read = read));
      return [computed, paths];
    };
    assert.equal((await again())[0], 3);
    assert.deepEqual(await again(), [0, []]);
    writeFileSync(changed, grey(9));
    utimesSync(changed, 1e9, 1e9);
    assert.deepEqual(await again(), [1, ["a/2.jpg"]]);
    writeFileSync(join(out, "stamps.txt"), readFileSync(join(out, "stamps.txt")).subarray(5));
    assert.deepEqual(await again(), [0, ["a/1.jpg", "a/2.jpg", "b/3.jpg"]]);
  });

  it("can be stopped while it passes over files that it knows", async () => {
    const files = Array.from({ length: 100 }, (_, at) => [`${at % 2}/${at}.jpg`, grey(at)]);
    const [images, out] = [writeTree(scratchFolder(), Object.fromEntries(files)), scratchFolder()];
    await featurize(images, { ...TINY, out });
    for (const [path] of files) utimesSync(join(images, path), 1e9, 1e9);
    const [stop, { read }] = [new AbortController(), ImageReader.prototype];
    let reads = 0;
    ImageReader.prototype.read = function (path) {
      if (++reads === 30) setImmediate(() => stop.abort(new Error("stopped")));
      return read.call(this, path);
    };
    const again = featurize(images, { ...TINY, out, signal: stop.signal });
    await assert.rejects(
      again.finally(() => (ImageReader.prototype.read = read)),
      /stopped/,
    );
    assert.ok(reads < files.length);
  });
});

describe("a huge image", () => {
  it("is decoded on a thread of its own to the same pixels, or refused with its cause", async () => {
    const create = { width: 7000, height: 6500, channels: 3, background: "#204060" };
    const file = await sharp({ create }).jpeg({ progressive: true }).toBuffer();
    const padded = Buffer.concat([file, Buffer.alloc(2 ** 18)]);
    const expected = await sharp(file).resize(2, 2, { fit: "fill" }).raw().toBuffer();
    assert.deepEqual([...(await decodeImage(padded, { width: 2, height: 2 }))], [...expected]);
    await assert.rejects(
      decodeImage(Buffer.concat([file.subarray(0, 9000), Buffer.alloc(2 ** 18)]), { width: 2, height: 2 }),
      { name: "UnreadableImageError" },
    );
  });
});
