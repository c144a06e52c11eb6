// Finds classes that their files' size, format or colour gives away, as when each class came from its own source.
import type { Size } from "../../engine/graph/tensor.js";
import type { Monitor } from "../../events.js";
import { percent } from "../../figures.js";
import { Random } from "../../random.js";
import { nameSome, quoted } from "../../wording.js";
import { LAYOUTS } from "../layouts/registry.js";
import { MOST_REQUESTS } from "../sources/s3.js";
import type { StoredExample } from "../store/manifest.js";
import { commonestFirst } from "./commonest-first.js";
import { type Header, headerOf, looksGrey } from "./traits.js";

const SAMPLE = { classes: 12, images: 240, perClass: 60, forSize: 41, decodedPixels: 2e7, atOnce: 8 };
const NEIGHBOURS = 5;
/** The balanced accuracy at which a class is given away, and what must be left of it after so many standard errors. */
const TELLING = { accuracy: 0.8, atLeast: 0.6, errors: 3 };
// Among very many classes, a few always have a look of their own.
const SHARE_OF_MANY = 1 / 3;

type Listed = Pick<StoredExample, "path" | "label" | "split" | "imageKey">;
type Seen = Listed & Header & { isGrey?: boolean | undefined };

export interface Survey {
  /** That of the median image by area. Undefined for record files, and where no image can be read. */
  typicalSize: Size | undefined;
  /** The message of a `class-shortcut` notice. */
  shortcut: string | undefined;
}

interface Property {
  name: string;
  /** Undefined where it is not known. */
  describe: (image: Seen) => string | undefined;
  /** Without it, values are only equal or not. */
  distance?(one: Seen, other: Seen): number;
}

const colourName = (isGrey: boolean) => (isGrey ? "grey" : "in colour");
const PROPERTIES: Property[] = [
  {
    name: "size",
    describe: ({ width, height }) => `${width}×${height}`,
    distance: (a, b) => Math.abs(Math.log(a.width / b.width)) + Math.abs(Math.log(a.height / b.height)),
  },
  { name: "format", describe: ({ format }) => format.toUpperCase() },
  { name: "colour", describe: ({ isGrey }) => (isGrey === undefined ? undefined : colourName(isGrey)) },
  { name: "colour", describe: ({ isStoredGrey }) => colourName(isStoredGrey) },
];

/** Looks at a bounded sample of a data set, which is the same every time. */
export async function surveyImages(
  { root, images }: { root: string; images: readonly Listed[] },
  monitor: Monitor,
): Promise<Survey> {
  if (images.every(isRecord)) return { typicalSize: undefined, shortcut: undefined };
  const see = (some: Listed[]) => seenIn(root, some, monitor);
  const shuffled = new Random("survey").shuffle([...images]);
  const classes = commonestFirst(
    // An image with a mask has no class of its own.
    shuffled.filter(({ split, imageKey }) => split !== "test" && imageKey === undefined),
    ({ label }) => label,
  ).filter(({ length }) => length >= NEIGHBOURS);
  const seen = await see(inTurns(classes.slice(0, SAMPLE.classes)));
  let pixels = 0;
  const cheap = seen.filter((image) => (pixels += areaOf(image)) <= SAMPLE.decodedPixels);
  await eachOf(cheap, async (one) => (one.isGrey = one.isStoredGrey || (await looksGrey(root, one.path))), monitor);
  return {
    typicalSize: await typicalSizeOf({ root, images }, monitor),
    shortcut: shortcutIn(seen, classes.length > SAMPLE.classes ? SHARE_OF_MANY * SAMPLE.classes : 1),
  };
}

async function seenIn(root: string, some: Listed[], monitor: Monitor): Promise<Seen[]> {
  const headers = await eachOf(some, ({ path }) => headerOf(root, path), monitor, MOST_REQUESTS);
  return headers.flatMap((header, at) => (header ? { ...some[at]!, ...header } : []));
}

export async function typicalSizeOf({ root, images }: { root: string; images: readonly Listed[] }, monitor: Monitor) {
  const sample = new Random("survey").shuffle([...images]).slice(0, SAMPLE.forSize);
  const byArea = (await seenIn(root, sample, monitor)).sort((a, b) => areaOf(a) - areaOf(b));
  const median = byArea[byArea.length >> 1];
  return median && { width: median.width, height: median.height };
}

const areaOf = ({ width, height }: Size) => width * height;

function isRecord({ path }: Listed): boolean {
  const file = /^(.+)#\d+$/s.exec(path)?.[1];
  return file !== undefined && LAYOUTS.some(({ records }) => records?.fileName.test(`/${file}`));
}

async function eachOf<Item, Result>(
  items: Item[],
  work: (item: Item) => Promise<Result>,
  { signal }: Monitor,
  atOnce = SAMPLE.atOnce,
) {
  const results: Result[] = [];
  for (let at = 0; at < items.length; at += atOnce) {
    signal?.throwIfAborted();
    results.push(...(await Promise.all(items.slice(at, at + atOnce).map(work))));
  }
  return results;
}

/** The classes take turns, so that any start of the sample is balanced too. */
function inTurns(classes: Listed[][]): Listed[] {
  if (classes.length < 2) return [];
  const turns = Array.from({ length: SAMPLE.perClass }, (_, turn) => classes.flatMap((own) => own[turn] ?? []));
  return turns.flat().slice(0, SAMPLE.images);
}

function shortcutIn(seen: Seen[], leastClasses: number): string | undefined {
  const findings = PROPERTIES.map((property) => ({ property, told: classesToldBy(property, seen) }))
    .filter(({ told }) => told.length >= leastClasses)
    .filter(({ property }, at, all) => all.findIndex((other) => other.property.name === property.name) === at);
  if (findings.length === 0) return undefined;
  const sentences = findings.map(({ property, told }) => {
    const { label, accuracy } = told[0]!;
    const known = seen.filter((image) => property.describe(image) !== undefined);
    const [own, others] = [true, false].map((isOwn) => {
      const side = known.filter((image) => (image.label === label) === isOwn).sort((a, b) => areaOf(a) - areaOf(b));
      const typical = property.distance ? side[side.length >> 1]! : commonestFirst(side, property.describe)[0]![0]!;
      return property.describe(typical);
    });
    const contrast = own === others ? "" : ` (typically ${own}, against ${others})`;
    const more = told.slice(1).map((other) => other.label);
    const isPair = known.every((image) => image.label === label || image.label === more[0]);
    const rest = isPair ? quoted(known.find((image) => image.label !== label)!.label) : "the other classes";
    const also = more.length > 0 && !isPair ? ` It also gives away ${nameSome(more)}.` : "";
    return `Image ${property.name} alone tells ${quoted(label)} from ${rest}${contrast} in ${percent(accuracy)} of held-out images, where chance is 50%.${also}`;
  });
  return `${sentences.join(" ")} A model can learn where the images came from instead of what they show, and still score well. Collect every class in the same way, or test on images that all come from one source.`;
}

/** The classes that a property tells from the rest, the clearest first. Each image is judged by its nearest others. */
function classesToldBy(property: Property, seen: Seen[]): { label: string; accuracy: number }[] {
  const known = seen.filter((image) => property.describe(image) !== undefined);
  const values = known.map((image) => property.describe(image));
  const voters = known.map((image, at) => {
    const distances = Float64Array.from(known, (other, to) =>
      to === at ? Infinity : (property.distance?.(image, other) ?? Number(values[to] !== values[at])),
    );
    const reach = distances.toSorted()[NEIGHBOURS - 1]!;
    return known.filter((_, to) => to !== at && distances[to]! <= reach);
  });
  const scored = commonestFirst(known, ({ label }) => label).flatMap((members) => {
    const { label } = members[0]!;
    const [own, others] = [members.length, known.length - members.length];
    if (Math.min(own, others) < NEIGHBOURS) return [];
    // Both sides weigh the same, in the vote and in the score, so chance is a half.
    let accuracy = 0;
    for (const [at, image] of known.entries()) {
      const isOwn = image.label === label;
      const ayes = voters[at]!.filter((voter) => voter.label === label).length;
      const isTaken = ayes * (others - Number(!isOwn)) > (voters[at]!.length - ayes) * (own - Number(isOwn));
      if (isTaken === isOwn) accuracy += 0.5 / (isOwn ? own : others);
    }
    accuracy = Number(accuracy.toFixed(9));
    const error = Math.sqrt((TELLING.atLeast * (1 - TELLING.atLeast) * (1 / own + 1 / others)) / 4);
    return accuracy >= Math.max(TELLING.accuracy, TELLING.atLeast + TELLING.errors * error) ? { label, accuracy } : [];
  });
  return scored.sort((a, b) => b.accuracy - a.accuracy || (a.label < b.label ? -1 : 1));
}
