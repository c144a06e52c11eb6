import { readImageFile } from "../../../data/images/image-file.js";
import { decodeMaskFile } from "../../../data/images/mask-file.js";
import { InputError } from "../../../errors.js";
import type { Monitor } from "../../../events.js";
import { join } from "../../../io/paths.js";
import { counted, quoted } from "../../../wording.js";
import type { Legend, MaskDetails } from "./details.js";
import { findClasses, legendOf } from "./legend.js";
import { listPairs, type PairListing } from "./list-pairs.js";
import { IGNORED, labelled, type Mask } from "./mask.js";
import { classesInMasks, THRESHOLD, WHITE } from "./two-classes.js";

type MaskOptions = MaskDetails["options"];

export interface MaskSet extends PairListing, MaskDetails {
  /** `path` is relative to the root. */
  readMask(path: string): Promise<Mask>;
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
  let hasTold = false;
  return {
    ...listing,
    legend,
    options,
    async readMask(path) {
      const file = join(listing.root, path);
      const mask = labelled(await decodeMaskFile(await readImageFile(file)), legend, file);
      if (mask.isThresholded && !hasTold) {
        hasTold = true;
        const message = `Masks such as ${path} are JPEGs or have soft edges. They are thresholded at ${THRESHOLD}.`;
        monitor.emit({ type: "notice", code: "thresholded-masks", message });
      }
      return mask;
    },
  };
}

// The two ways in which masks mark two classes.
const TWO_VALUES = ["0,1", `0,${WHITE}`];

/** The listed classes, or the masks' own two values. Two classes take the values that the masks really have. */
async function classesFor(listing: PairListing, options: MaskOptions, trained: Legend | undefined, monitor: Monitor) {
  const { root } = listing;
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
