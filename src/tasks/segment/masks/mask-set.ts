import { join } from "node:path";
import { readImageFile } from "../../../data/images/image-file.js";
import { InputError } from "../../../errors.js";
import type { Monitor } from "../../../events.js";
import { counted, quoted, someOf } from "../../../wording.js";
import type { Legend, MaskDetails } from "./details.js";
import { findClasses, legendOf } from "./legend.js";
import { listPairs, type PairListing } from "./list-pairs.js";
import { IGNORED, labelled, type Mask } from "./mask.js";
import { decodeMaskFile } from "./mask-file.js";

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
  const listing = await listPairs(input, monitor);
  const { classes, colorTable, ignoreLabel = trained?.options.ignoreLabel } = given;
  const legend = await legendFor(listing.root, { classes, colorTable, ignoreLabel }, trained?.legend);
  return {
    ...listing,
    legend,
    options: { classes, colorTable, ignoreLabel },
    async readMask(path) {
      const file = join(listing.root, path);
      return labelled(await decodeMaskFile(await readImageFile(file)), legend, file);
    },
  };
}

async function legendFor(root: string, options: MaskOptions, trained: Legend | undefined): Promise<Legend> {
  const listed = await findClasses(root, options);
  const ignoreLabel = options.ignoreLabel ?? [];
  if (trained)
    return listed ? inOrderOf(trained, legendOf(listed, ignoreLabel), root) : withMoreIgnored(trained, ignoreLabel);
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

/** New data may number its classes in its own way, or lack some. */
function inOrderOf(trained: Legend, { classes, ignored }: Legend, root: string): Legend {
  const names = trained.classes.map(({ name }) => name);
  const unknown = classes.filter(({ name }) => !names.includes(name)).map(({ name }) => quoted(name));
  if (unknown.length > 0) {
    throw new InputError(
      `${root} has classes that the model does not know: ${someOf(unknown)}. It knows ${someOf(names.map(quoted), 12)}. Rename them, or leave them out with --ignore-label.`,
    );
  }
  const hasColours = classes[0]?.colour !== undefined;
  const placed = trained.classes.map(({ name, colour }) => {
    const own = classes.find((entry) => entry.name === name);
    return { name, id: own?.id ?? NaN, colour: hasColours ? (own?.colour ?? NaN) : colour };
  });
  return {
    classes: placed,
    ignored: hasColours ? ignored : { ...ignored, colours: [...ignored.colours, ...trained.ignored.colours] },
  };
}
