import { imageSize, tagsOf } from "../../../data/images/decode.js";
import { readImageFile } from "../../../data/images/image-file.js";
import { decodeMaskFile } from "../../../data/images/mask-file.js";
import { unlessUnreadable, UnreadableImageError } from "../../../data/images/unreadable-image.js";
import { evenSample } from "../../../data/sample.js";
import { type Size } from "../../../engine/graph/tensor.js";
import { InputError } from "../../../errors.js";
import type { Monitor } from "../../../events.js";
import { join } from "../../../io/paths.js";
import { counted, quoted } from "../../../wording.js";
import type { Legend, MaskDetails } from "./details.js";
import { findClasses, legendOf } from "./legend.js";
import { listPairs } from "./list-pairs.js";
import { IGNORED, labelled, type Mask } from "./mask.js";
import { drawn } from "./outlines.js";
import type { MaskedImage, PairListing } from "./pairs.js";
import { hasShapeOf, leaning, SURE, turned } from "./turning.js";
import { classesInMasks, THRESHOLD, WHITE } from "./two-classes.js";

const TURN_SAMPLES = 32;

type MaskOptions = MaskDetails["options"];

export interface MaskSet extends PairListing, MaskDetails {
  /** `path` is relative to the root. */
  readMask(path: string, size?: Size): Promise<Mask>;
  /** The mask as it lies on the photo. It may have another resolution, but not another shape. */
  maskOf(image: MaskedImage, photo: Uint8Array): Promise<Mask>;
}

/** A data set's pairs and what its masks mean. Given the details of a model, its masks are read as that model's classes. */
export async function openMaskSet(
  input: string,
  given: MaskOptions,
  monitor: Monitor,
  trained?: MaskDetails,
): Promise<MaskSet> {
  const listing = await listPairs(input, monitor, given.encoding);
  const { classes, colorTable, encoding, ignoreLabel = trained?.options.ignoreLabel } = given;
  const options = { classes, colorTable, encoding, ignoreLabel };
  const legend = await legendFor(listing, options, trained?.legend, monitor);
  const told = new Set<string>();
  const tell = (code: string, message: string) =>
    told.has(code) || (told.add(code), monitor.emit({ type: "notice", code, message }));

  const readMask: MaskSet["readMask"] = async (path, size) => {
    const [file, { outlines }] = [join(listing.root, path), listing];
    const annotated = outlines?.images.get(path);
    const raw = annotated
      ? drawn(annotated, annotated.size ?? size!, outlines!.classes)
      : await decodeMaskFile(await readImageFile(file));
    const mask = labelled(raw, legend, file);
    if (mask.isThresholded)
      tell(
        "thresholded-masks",
        `Masks such as ${path} are JPEGs or have soft edges. They are thresholded at ${THRESHOLD}.`,
      );
    return mask;
  };

  const look = async (image: MaskedImage, photo: Uint8Array) => {
    const [size, { orientation }] = [await imageSize(photo), await tagsOf(photo)];
    const mask = await readMask(image.mask, size).catch((error: unknown) => {
      throw error instanceof UnreadableImageError
        ? new UnreadableImageError(`its mask ${image.mask}: ${error.message}`)
        : error;
    });
    return { size, orientation, mask, evidence: orientation > 1 ? await leaning(mask, photo, size, orientation) : 0 };
  };

  // One photo's edges may mislead, and one tool made all the masks.
  let vote: Promise<number> | undefined;
  const voteOfSample = async () => {
    let sum = 0;
    for (const image of evenSample(listing.images, TURN_SAMPLES)) {
      const seen = await readImageFile(join(listing.root, image.path))
        .then((photo) => look(image, photo))
        .catch(unlessUnreadable);
      sum += Math.max(-SURE, Math.min(SURE, seen?.evidence ?? 0));
    }
    return sum;
  };

  async function maskOf(image: MaskedImage, photo: Uint8Array): Promise<Mask> {
    const { size, orientation, mask, evidence } = await look(image, photo);
    const isOpen = orientation > 1 && Number.isFinite(evidence);
    const isStored = (isOpen ? (await (vote ??= voteOfSample())) || evidence : evidence) > 0;
    const found = `Photos such as ${image.path} are turned by an orientation tag, and their masks fit them`;
    if (isStored) tell("masks-turned", `${found} as they are stored. So the masks are turned with them.`);
    else if (isOpen) tell("masks-not-turned", `${found} best as they are shown. See in the report that they do.`);
    const fitted = isStored ? turned(mask, orientation) : mask;
    if (hasShapeOf(fitted, size)) return fitted;
    throw new UnreadableImageError(
      `it is ${size.width}×${size.height}, but its mask ${image.mask} is ${mask.width}×${mask.height}`,
    );
  }

  return { ...listing, legend, options, readMask, maskOf };
}

// The two ways in which masks mark two classes.
const TWO_VALUES = ["0,1", `0,${WHITE}`];

/** The listed classes, or the masks' own two values. Two classes take the values that the masks really have. */
async function classesFor(listing: PairListing, options: MaskOptions, trained: Legend | undefined, monitor: Monitor) {
  const { root, outlines } = listing;
  if (outlines) return outlines.classes;
  const listed = await findClasses(root, options, { encoding: options.encoding, monitor });
  const named = listed ?? trained?.classes;
  const marks = named?.map(({ id, colour }) => (colour === undefined ? id : "colour")).join();
  if (marks !== undefined && (!TWO_VALUES.includes(marks) || options.ignoreLabel)) return listed;
  const found = await classesInMasks(listing);
  const tell = (message: string) => monitor.emit({ type: "notice", code: "two-valued-masks", message });
  if (named) {
    const values = found.map(({ name }) => name).join();
    if (values === marks || !TWO_VALUES.includes(values)) return listed;
    const { id } = found[1]!;
    tell(
      `The masks hold only 0 and ${id}. Read 0 as ${quoted(named[0]!.name)} and ${id} as ${quoted(named[1]!.name)}.`,
    );
    return [named[0]!, { ...named[1]!, id }];
  }
  const { classes } = legendOf(found, options.ignoreLabel?.filter((label) => /^[#\d]/.test(String(label))) ?? []);
  if (classes.length !== 2) return undefined;
  tell(
    `The classes are the masks' two values, ${classes[0]!.name} and ${classes[1]!.name}. A classes.txt in ${root} can name them.`,
  );
  return found;
}

async function legendFor(listing: PairListing, options: MaskOptions, trained: Legend | undefined, monitor: Monitor) {
  const { root } = listing;
  const listed = await classesFor(listing, options, trained, monitor);
  const ignoreLabel = options.ignoreLabel ?? [];
  if (trained)
    return listed ? inOrderOf(trained, legendOf(listed, ignoreLabel)) : withMoreIgnored(trained, ignoreLabel);
  if (!listed) {
    throw new InputError(
      `${root} has no classes.txt. Write the class names in one, a line each in the order of their ids, or give --classes.`,
    );
  }
  const legend = legendOf(listed, ignoreLabel);
  const { length } = legend.classes;
  if (length < 2 || length > IGNORED) {
    throw new InputError(
      `${root} has ${counted(length, "class", "classes")} to learn, and segmentation takes from 2 to ${IGNORED}. The background counts as one: list it too.`,
    );
  }
  return legend;
}

// The model's own ignored classes are in its legend already, and no longer known by name.
function withMoreIgnored({ classes, ignored }: Legend, labels: NonNullable<MaskOptions["ignoreLabel"]>): Legend {
  const known = labels.filter((label) => /^[#\d]/.test(String(label)) || classes.some(({ name }) => name === label));
  const more = legendOf(classes, known).ignored;
  return { classes, ignored: { ids: [...ignored.ids, ...more.ids], colours: [...ignored.colours, ...more.colours] } };
}

/** New data may number its classes in its own way, lack some, or have further ones, which come last. */
function inOrderOf(trained: Legend, { classes, ignored }: Legend): Legend {
  const names = trained.classes.map(({ name }) => name);
  const unknown = classes.filter(({ name }) => !names.includes(name));
  const hasColours = classes[0]?.colour !== undefined;
  const placed = trained.classes.map(({ name, colour }) => {
    const own = classes.find((entry) => entry.name === name);
    return { name, id: own?.id ?? NaN, colour: hasColours ? (own?.colour ?? NaN) : colour };
  });
  return {
    classes: [...placed, ...unknown],
    ignored: hasColours ? ignored : { ...ignored, colours: [...ignored.colours, ...trained.ignored.colours] },
  };
}
