// Small data sets whose right answers are known by construction.
import { execFileSync } from "node:child_process";
import { symlinkSync } from "node:fs";
import { join } from "node:path";
import { exportModel } from "../../../dist/index.js";
import { Random } from "../../../dist/random.js";
import { projectRoot, scratchFolder } from "../../support/folders.js";
import { solidPng, picture, writeTree } from "../../support/images.js";

export const newFolder = () => join(scratchFolder(), "out");

/** Noisy stripes, which only their direction tells apart. */
export async function stripes(each = 24) {
  const random = new Random("stripes");
  const files = {};
  for (const label of ["across", "down"]) {
    for (let index = 0; index < each; index++) {
      const phase = random.below(4);
      const shade = (x, y) => (((label === "down" ? x : y) + phase) % 4 < 2 ? 40 : 160);
      const colourAt = (x, y) => [0, 1, 2].map(() => shade(x, y) + random.below(60));
      files[`${label}/${index}.png`] = await picture(8, 8, colourAt).png().toBuffer();
    }
  }
  return writeTree(scratchFolder(), files);
}

export const SCENE = { width: 96, height: 64, ignored: 9 };

export function greyPng(width, height, levelAt) {
  return picture(width, height, (x, y) => [levelAt(x, y)])
    .toColourspace("b-w")
    .png()
    .toBuffer();
}

/** A red disc, of id 1, on noisy ground. The top row of each mask is unlabelled. */
export async function discs() {
  const random = new Random("discs");
  const { width, height, ignored } = SCENE;
  const files = { "classes.txt": "ground\ndisc\n" };
  for (const [split, count] of [
    ["train", 12],
    ["val", 3],
  ]) {
    for (let index = 0; index < count; index++) {
      const [left, top] = [20 + random.below(56), 20 + random.below(24)];
      const isDisc = (x, y) => Math.hypot(x - left, y - top) < 18;
      const colourAt = (x, y) => (isDisc(x, y) ? [230, 30, 30] : [0, 1, 2].map(() => 60 + random.below(120)));
      files[`${split}/images/${index}.png`] = await picture(width, height, colourAt).png().toBuffer();
      files[`${split}/masks/${index}.png`] = await greyPng(width, height, (x, y) =>
        y === 0 ? ignored : +isDisc(x, y),
      );
    }
  }
  return writeTree(scratchFolder(), files);
}

export const ENTITIES = ["<b>bolts</b>", "__proto__", "nuts"];

/** Each entity swings between two levels, so the last value is a poor guess and the one before it a good one. */
export const swing = (entity, month) =>
  Math.round(1000 * (entity + 1) * (month % 2 ? 2 : 1) + ((month * 7 + entity * 3) % 11) * 5);

export function eventsFile(months = 40) {
  const lines = ENTITIES.flatMap((name, entity) =>
    Array.from({ length: months }, (_, month) =>
      [name, 1, 2020 + Math.floor(month / 12), (month % 12) + 1, swing(entity, month)].join(),
    ),
  );
  return textFile(["CLASS_ID,CHANNEL_ID,YEAR,MONTH,UNITS", ...lines].join("\n"));
}

export function textFile(text, name = "data.csv") {
  return join(writeTree(scratchFolder(), { [name]: text }), name);
}

/** Exports a run as ONNX, and gives the output of the program that the export prints. */
export async function exportOutput(run, argument) {
  const folder = scratchFolder();
  const { usage } = await exportModel(run, { out: join(folder, "model.onnx") });
  symlinkSync(join(projectRoot, "node_modules"), join(folder, "node_modules"), "junction");
  writeTree(folder, { "use.mjs": usage });
  return execFileSync(process.execPath, [join(folder, "use.mjs"), argument], { encoding: "utf8" });
}

/** That output's lines, as [name, number]. */
export async function runExport(run, argument) {
  return (await exportOutput(run, argument))
    .trim()
    .split("\n")
    .map((line) => [line.split(" ")[0], Number(line.split(" ")[1])]);
}

/** Tinted squares whose labels say which of their channels are bright. Both tables give the same labels. */
export async function tints(count = 96) {
  const names = ["red", "green", "sky blue"];
  const files = { "lists.csv": "file,labels\n", "columns.csv": `file,${names}\n` };
  for (let i = 0; i < count; i++) {
    const has = names.map((_, channel) => (i >> channel) & 1);
    files[`images/${i}.png`] = await picture(8, 8, () =>
      has.map((bit, channel) => 150 * bit + ((i * (7 + 6 * channel)) % 101)),
    )
      .png()
      .toBuffer();
    files["lists.csv"] += `${i}.png,${names.filter((_, channel) => has[channel]).join("|")}\n`;
    files["columns.csv"] += `${i}.png,${has}\n`;
  }
  return writeTree(scratchFolder(), files);
}

/** A striped part of 96×64 pixels, perhaps with a square flaw of some colour at `place`. */
export function partPng(seed, flaw, [left, top] = [0, 0]) {
  const random = new Random(seed, "part");
  const [shift, light] = [random.below(8), random.below(30)];
  const isFlawed = (x, y) => flaw && x >= left && x < left + 14 && y >= top && y < top + 14;
  const colourAt = (x, y) =>
    isFlawed(x, y) ? flaw : [0, 0, 0].map(() => 60 + light + 80 * ((x + shift) & 4 ? 1 : 0) + random.below(12));
  return Promise.all([
    picture(96, 64, colourAt).png().toBuffer(),
    greyPng(96, 64, (x, y) => (isFlawed(x, y) ? 255 : 0)),
  ]);
}

/** Such parts, laid out as MVTec AD is. */
export async function parts(good = 20) {
  const files = {};
  for (let at = 0; at < good + 8; at++) [files[`${at < good ? "train" : "test"}/good/${at}.png`]] = await partPng(at);
  for (const [kind, flaw] of Object.entries({ rust: [200, 40, 0], hole: [0, 0, 0] }))
    for (let at = 0; at < 4; at++)
      [files[`test/${kind}/${at}.png`], files[`ground_truth/${kind}/${at}_mask.png`]] = await partPng(
        `${kind}${at}`,
        flaw,
        [10 + 20 * at, 10 * at + 8],
      );
  return writeTree(scratchFolder(), files);
}

/** Plain colours, and a table whose cells after the path are `cellsOf` each one's red and green. */
export async function swatches(header, cellsOf, count = 150) {
  const [files, rows, random] = [{}, [header], new Random("swatches")];
  for (let at = 0; at < count; at++) {
    const colour = [0, 0, 0].map(() => 20 + random.below(216));
    files[`${at}.png`] = await solidPng(colour);
    rows.push(`${at}.png${header[4]}${cellsOf(colour[0], colour[1], at)}`);
  }
  return writeTree(scratchFolder(), { ...files, "numbers.csv": rows.join("\n") });
}
