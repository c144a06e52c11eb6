// Photos of 12 megapixels, as from a phone. Each is a mosaic of real ones, so that it has a photo's detail and size.
import { usable } from "../../dist/io/machine.js";
import { existsSync, linkSync, mkdirSync, readdirSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import sharp from "sharp";
import { bestSetup, headstartRate, pytorchRate } from "./featurize.js";
import { inTurns, publicData } from "./harness.js";
import { BENCH_FOLDER } from "./synthetic-store.js";

const [PHOTOS, MOSAICS, SAMPLED] = [400, 8, 16];
const [SIDE, TILE] = [10, { width: 400, height: 300 }];

async function makePhotos(folder, sample) {
  const source = publicData("data/caltech101/train");
  const classes = readdirSync(source).slice(0, SIDE * SIDE);
  for (let mosaic = 0; mosaic < MOSAICS; mosaic++) {
    const tiles = classes.map(async (name, at) => ({
      input: await sharp(readFileSync(join(source, name, readdirSync(join(source, name))[mosaic])))
        .resize(TILE)
        .toColourspace("srgb")
        .png()
        .toBuffer(),
      left: TILE.width * (at % SIDE),
      top: TILE.height * Math.floor(at / SIDE),
    }));
    const canvas = { width: SIDE * TILE.width, height: SIDE * TILE.height, channels: 3, background: "black" };
    const jpeg = await sharp({ create: canvas })
      .composite(await Promise.all(tiles))
      .jpeg({ quality: 90 })
      .toBuffer();
    for (let photo = mosaic; photo < PHOTOS; photo += MOSAICS) {
      const path = join(`class${photo % 2}`, `${photo}.jpg`);
      for (const root of [folder, sample]) mkdirSync(join(root, `class${photo % 2}`), { recursive: true });
      // Bytes after the image's end make each file a new one to Headstart, which would decode equal files once.
      writeFileSync(join(folder, path), Buffer.concat([jpeg, Buffer.from(String(photo))]));
      if (photo < SAMPLED) linkSync(join(folder, path), join(sample, path));
    }
  }
}

export async function benchmark() {
  const [images, sample] = ["large-photos", "large-photos-sample"].map((name) => join(BENCH_FOLDER, name));
  if (!existsSync(images)) await makePhotos(images, sample);
  const setup = bestSetup(sample);
  // The sample is too small to tell set-ups apart at this speed, and a process a core is the fastest on all the photos.
  const drafting = { processes: usable().cores, threads: 1, loaders: 0, batch: 4, channelsLast: true, draft: true };
  const { figures, ratio } = await inTurns("images/s", {
    PyTorch: () => pytorchRate(images, setup),
    "PyTorch with Pillow's draft()": () => pytorchRate(images, drafting),
    Headstart: () => headstartRate(images),
  });
  return [...figures, ratio("Headstart", "PyTorch"), ratio("Headstart", "PyTorch with Pillow's draft()")];
}
