import { existsSync } from "node:fs";
import { join, posix } from "node:path";
import { loadPatchBackbone } from "../../backbones/load.js";
import type { ImageListing, LabelledImage } from "../../data/dataset.js";
import { typicalSizeOf } from "../../data/inspection/shortcuts.js";
import { NO_CLASS } from "../../data/layouts/class-folders.js";
import { listImages } from "../../data/layouts/list-images.js";
import { splitNamed } from "../../data/splits/split-names.js";
import { sortedLabels } from "../../data/splits/stored-splits.js";
import type { Size } from "../../engine/graph/tensor.js";
import { InputError } from "../../errors.js";
import { storeImages } from "../../runs/featurizing/store-images.js";
import type { Featurizing, Monitor, Parsed } from "../../runs/task.js";
import { nameSome, quoted } from "../../wording.js";
import { MASK, MASK_COLUMN, maskRow } from "./masks.js";
import type { Alarm, options } from "./options.js";

const GOOD =
  /^(good|ok|okay|normal|nominal|pass(ed)?|healthy|intact|negative|non?[ _-]?defect(ive)?|defect[ _-]?free|ok[ _-].*)$/i;
const SIDE = { usual: 256, most: 1024, step: 32 };
/** These are about classes, of which only one is trained on here. */
const BESIDE_THE_POINT = ["class-missing-from-split"];

export async function featurize(input: string, given: Parsed<typeof options.featurize>, job: Featurizing<Alarm>) {
  if ((given.imageSize ?? 0) > SIDE.most)
    throw new InputError(
      `--image-size is at most ${SIDE.most} for --task anomaly. Crop the images to the part, or cut them into tiles.`,
    );
  const monitor: Monitor = {
    signal: job.monitor.signal,
    emit(event) {
      const isExpected =
        event.type === "notice" &&
        (BESIDE_THE_POINT.includes(event.code) || event.message.startsWith('Left out "ground_truth" in'));
      if (!isExpected) job.monitor.emit(event);
    },
  };
  const listed = await listImages(
    input,
    { ...given, mayLackLabels: true, labelsEach: "one, as asked", trainedColumn: job.evaluation?.labelColumn },
    monitor,
  );
  const { listing, good } = withGood(listed, given.good?.normalize("NFC"), job.evaluation?.model.details.good);
  const size = async () => sizeFor((await typicalSizeOf(listing, monitor)) ?? { width: 1, height: 1 }, given.imageSize);
  const backbone = await job.backbone.maps(size, job, loadPatchBackbone);
  const read = async (image: LabelledImage) => ({
    [MASK]: await maskRow(image.label === good ? "none" : maskOf(listing.root, image), listing.root),
  });
  const stored = await storeImages({ ...listing, others: { columns: { [MASK]: MASK_COLUMN }, read } }, backbone, job);
  return { ...stored, classes: sortedLabels(stored.examples), details: { good } };
}

/** Finds the good class. Training images that have no class of their own join it. */
function withGood(listed: ImageListing, named: string | undefined, trained: string | undefined) {
  const isLoose = ({ path, reason }: ImageListing["skipped"][number]) =>
    reason === NO_CLASS && splitNamed(posix.dirname(path)) === "train";
  const loose = listed.skipped.filter(isLoose).map(({ path }) => ({ path, label: "", split: "train" as const }));
  const labels = sortedLabels(listed.images).filter(Boolean);
  if (named !== undefined && !labels.includes(named))
    throw new InputError(
      `--good names ${quoted(named)}, which is not a class of ${listed.root}.${labels.length > 0 ? ` It has ${nameSome(labels, 10)}.` : " Leave it out."}`,
    );
  const [usual, taught] = [
    labels.filter((label) => GOOD.test(label)),
    sortedLabels(listed.images.filter(({ split }) => split === "train")),
  ];
  const found = named ?? (usual.length === 1 ? usual[0] : undefined);
  // New data may be all defects, so there the good class is never guessed.
  const good =
    trained === undefined
      ? (found ?? (taught.length === 1 ? taught[0] || "good" : undefined))
      : (named ?? (labels.includes(trained) ? trained : (found ?? trained)));
  const areNamesNoLabels = good === undefined && listed.layout.includes("names");
  if (good === undefined && !areNamesNoLabels)
    throw new InputError(
      `Cannot tell which of ${nameSome(labels, 8)} in ${listed.root} are the good images. Name their class with --good. If all are good, move them into one folder named "good".`,
    );
  const images = [...listed.images, ...loose].map((image) =>
    image.label === "" || areNamesNoLabels ? { ...image, label: good ?? "good" } : image,
  );
  return {
    good: good ?? "good",
    listing: { ...listed, images, skipped: listed.skipped.filter((file) => !isLoose(file)) },
  };
}

/** Where MVTec AD has it: `ground_truth/<kind>/<name>_mask.png`, beside the splits. */
function maskOf(root: string, { path }: LabelledImage): string | undefined {
  const { dir, name } = posix.parse(path);
  const folder = posix.join("ground_truth", posix.basename(dir));
  return [`${name}_mask.png`, `${name}.png`]
    .map((file) => posix.join(folder, file))
    .find((mask) => existsSync(join(root, mask)));
}

/** The shape of a typical image: with the area of the usual square, or with the longer side that is asked for. */
function sizeFor({ width, height }: Size, longerSide: number | undefined): Size {
  const longer = Math.max(width, height);
  const scale = longerSide ? longerSide / longer : Math.min(SIDE.usual / Math.sqrt(width * height), SIDE.most / longer);
  const rounded = (side: number) => SIDE.step * Math.max(1, Math.round((side * scale) / SIDE.step));
  return { width: rounded(width), height: rounded(height) };
}
