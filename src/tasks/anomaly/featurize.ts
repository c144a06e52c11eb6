import { posix } from "node:path";
import { loadPatchBackbone } from "../../backbones/load.js";
import type { ImageListing, LabelledImage } from "../../data/dataset.js";
import { readImageFile } from "../../data/images/image-file.js";
import { decodeMaskFile, type RawMask } from "../../data/images/mask-file.js";
import { unlessUnreadable } from "../../data/images/unreadable-image.js";
import { typicalSizeOf } from "../../data/inspection/shortcuts.js";
import { NO_CLASS } from "../../data/layouts/class-folders.js";
import { listImages } from "../../data/layouts/list-images.js";
import { splitNamed } from "../../data/splits/split-names.js";
import { sortedLabels } from "../../data/splits/stored-splits.js";
import type { Size } from "../../engine/graph/tensor.js";
import { InputError } from "../../errors.js";
import { emitNotices } from "../../events.js";
import { join } from "../../io/paths.js";
import { storeImages } from "../../runs/featurizing/store-images.js";
import type { Featurizing, Monitor, Parsed } from "../../runs/task.js";
import { counted, nameSome, noticesOf, quoted, someOf } from "../../wording.js";
import { MASK, MASK_COLUMN, maskRow } from "./masks.js";
import type { Alarm, options } from "./options.js";

const GOOD =
  /^(good|ok|okay|normal|nominal|pass(ed)?|healthy|intact|negative|non?[ _-]?defect(ive)?|defect[ _-]?free|ok[ _-].*)$/i;
const SIDE = { usual: 256, most: 1024, step: 32 };
/** These are about classes, of which only one is trained on here. */
const BESIDE_THE_POINT = ["class-missing-from-split", "masks-left-out"];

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
  const { listing, good } = withGood(listed, given.good?.normalize("NFC"), job.evaluation?.model.details.good, monitor);
  const size = async () => sizeFor((await typicalSizeOf(listing, monitor)) ?? { width: 1, height: 1 }, given.imageSize);
  const backbone = await job.backbone.maps(size, job, loadPatchBackbone);
  const [masked, unmasked]: [string[], string[]] = [[], []];
  const read = async (image: LabelledImage) => {
    const mask = image.label === good ? "none" : await maskOf(listing.root, image);
    if (mask !== "none") (mask ? masked : unmasked).push(image.path);
    return { [MASK]: maskRow(mask) };
  };
  const stored = await storeImages({ ...listing, others: { columns: { [MASK]: MASK_COLUMN }, read } }, backbone, job);
  const message = `The pixel AUROC leaves out ${counted(unmasked.length, "defect")} whose mask is missing or unreadable: ${someOf(unmasked, 3)}.`;
  if (masked.length > 0 && unmasked.length > 0) monitor.emit({ type: "notice", code: "masks-missing", message });
  return { ...stored, classes: sortedLabels(stored.examples), details: { good } };
}

/** Finds the good images, and gives them one label. Training images that have no class of their own are among them. */
function withGood(listed: ImageListing, named: string | undefined, trained: string | undefined, monitor: Monitor) {
  const isLoose = ({ path, reason }: ImageListing["skipped"][number]) =>
    reason === NO_CLASS && splitNamed(posix.dirname(path)) === "train";
  const loose = listed.skipped.filter(isLoose).map(({ path }) => ({ path, label: "", split: "train" as const }));
  const all = [...listed.images, ...loose];
  const labels = sortedLabels(all).filter(Boolean);
  const given = named === undefined ? undefined : labels.includes(named) ? [named] : named.split(",");
  const unknown = given?.find((label) => !labels.includes(label));
  if (unknown !== undefined)
    throw new InputError(
      `--good names ${quoted(unknown)}, which is not a class of ${listed.root}.${labels.length > 0 ? ` It has ${nameSome(labels, 10)}.` : " Leave it out."}`,
    );
  // New data may be all defects, so there an only class is not taken to be good.
  const taught = trained === undefined ? sortedLabels(all.filter(({ split }) => split === "train")) : [trained];
  const names = given ?? labels.filter((label) => GOOD.test(label) || (taught.length === 1 && label === taught[0]));
  const hasUnlabelled = all.some(({ label }) => label === "");
  if (names.length === 0 && !hasUnlabelled && trained === undefined)
    throw new InputError(
      `Cannot tell which of ${nameSome(labels, 8)} in ${listed.root} are the good images. Name their class with --good. If all are good, move them into one folder named "good".`,
    );
  const good = names.find((label) => taught.includes(label)) ?? names[0] ?? trained ?? "good";
  const isNew = trained !== undefined;
  const messages = {
    "good-classes":
      names.length > 1 && !given && `Took ${nameSome(names, 8)} all for good images. --good names others.`,
    "good-assumed":
      isNew &&
      hasUnlabelled &&
      `Took the images of ${listed.root} that have no class for good ones. Put defective ones in a subfolder.`,
    "no-good-images":
      isNew &&
      !hasUnlabelled &&
      names.length === 0 &&
      `Took all of ${nameSome(labels, 8)} for defects. Name any good class with --good.`,
  };
  emitNotices(monitor, noticesOf(messages));
  const images = all.map((image) =>
    image.label === "" || names.includes(image.label) ? { ...image, label: good } : image,
  );
  return { good, listing: { ...listed, images, skipped: listed.skipped.filter((file) => !isLoose(file)) } };
}

/** Where MVTec AD has it: `ground_truth/<kind>/<name>_mask.png`, beside the splits. Undefined where it cannot be read. */
async function maskOf(root: string, { path }: LabelledImage): Promise<RawMask | undefined> {
  const { dir, name } = posix.parse(path);
  for (const file of [`${name}_mask.png`, `${name}.png`]) {
    const mask = await readImageFile(join(root, "ground_truth", posix.basename(dir), file))
      .then(decodeMaskFile)
      .catch(unlessUnreadable);
    if (mask) return mask;
  }
  return undefined;
}

/** The shape of a typical image: with the area of the usual square, or with the longer side that is asked for. */
function sizeFor({ width, height }: Size, longerSide: number | undefined): Size {
  const longer = Math.max(width, height);
  const scale = longerSide ? longerSide / longer : Math.min(SIDE.usual / Math.sqrt(width * height), SIDE.most / longer);
  const rounded = (side: number) => SIDE.step * Math.max(1, Math.round((side * scale) / SIDE.step));
  return { width: rounded(width), height: rounded(height) };
}
