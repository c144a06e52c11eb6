import { dirname } from "node:path";
import { InputError } from "../../errors.js";
import { emitNotices, type Monitor } from "../../events.js";
import { join, relative } from "../../io/paths.js";
import { nameSome, noticesOf } from "../../wording.js";
import type { ImageListing, LabelledImage, Skipped, Split } from "../dataset.js";
import { countSplits, findSplitFolders, holdsFolders, namedAsSplits, type SplitFolder } from "../folders/structure.js";
import { Folder } from "../folders/walk.js";
import { looksLikeImage } from "../images/image-file.js";
import { isMaskFolder } from "../labels/masks.js";
import { splitNamed } from "../splits/split-names.js";
import { ANY_CLASS, isTableName, leaveOutUnlabelled, listByTable } from "./flat-folders.js";
import type { DatasetLayout, Source } from "./layout.js";
import { unreadFormat } from "./other-formats.js";

interface ClassFolder {
  folder: Folder;
  label: string;
  split: Split;
}

/** `<class>/…`, `<split>/<class>/…` or `<class>/<split>/…`. */
export const classFolders: DatasetLayout = {
  async list(source) {
    const { folder: root, file, monitor } = source;
    if (file !== undefined) return undefined;
    const splits = await findSplitFolders(root, monitor);
    let classes: ClassFolder[] = [];
    for (const { folder: parent, split } of splits ?? [{ folder: root, split: "train" }]) {
      for (const folder of (await parent.contents()).folders) {
        classes.push({ folder, label: folder.name.normalize().trim(), split });
      }
    }
    if (!splits) classes = (await splitsInsideClasses(classes, monitor)) ?? classes;
    const { byTable, unsorted } = await unsortedSplits(splits ?? [], classes, source);
    classes = classes.filter(({ folder }) => !unsorted.some((split) => dirname(folder.path) === split.path));
    await noticeDoubts(classes, source);

    const prefixOf = (folder: Folder) => (folder === root ? "" : `${relative(root.path, folder.path)}/`);
    const images: LabelledImage[] = byTable.flatMap((listing) => listing.images);
    const empty: string[] = [];
    const lists = await Folder.filesUnder(classes.map(({ folder }) => folder));
    classes.forEach(({ folder, label, split }, index) => {
      const prefix = prefixOf(folder);
      if (lists[index]!.length === 0) empty.push(prefix.slice(0, -1));
      else if (label === "") throw new InputError(`The class folder "${folder.path}" has a blank name. Rename it.`);
      for (const path of lists[index]!) images.push({ path: prefix + path, label, split });
    });

    const skipped: Skipped[] = byTable.flatMap((listing) => listing.skipped);
    for (const folder of [root, ...(splits ?? []).map((entry) => entry.folder)].filter(
      (folder) => !unsorted.includes(folder),
    )) {
      for (const name of await strayImages(folder)) skipped.push({ path: prefixOf(folder) + name, reason: NO_CLASS });
    }
    if (images.length === 0) throw await nothingFound(root, skipped.length);
    if (empty.length > 0) {
      const message = `Ignored class folders with no files: ${nameSome(empty)}.`;
      monitor.emit({ type: "notice", code: "empty-class", message });
    }
    return {
      root: root.path,
      layout: ["class folders", ...byTable.map(({ layout }) => layout)].join(" and "),
      images,
      skipped,
    };
  },
};

/** The held-out splits that have none of the training's class folders: those with a table, and those with no labels. */
async function unsortedSplits(splits: SplitFolder[], classes: ClassFolder[], source: Source) {
  const trained = new Set(classes.filter(({ split }) => split === "train").map(({ label }) => label));
  const [byTable, unsorted]: [ImageListing[], Folder[]] = [[], []];
  for (const part of splits) {
    const names = (await part.folder.contents()).folders.map(({ name }) => name.normalize().trim());
    if (part.split === "train" || trained.size === 0 || names.some((name) => trained.has(name))) continue;
    const listing = await listByTable(part, source);
    if (listing) byTable.push(listing);
    else if (names.length === 1 && ANY_CLASS.test(names[0]!)) leaveOutUnlabelled(part, source);
    else continue;
    unsorted.push(part.folder);
  }
  return { byTable, unsorted };
}

async function noticeDoubts(classes: ClassFolder[], { folder: root, monitor }: Source): Promise<void> {
  const trained = classes.filter(({ split }) => split === "train");
  const inside = await Promise.all(
    trained.map(async ({ folder }) => (await folder.contents()).folders.map(({ name }) => name)),
  );
  const [first = []] = inside;
  const shared = first.filter((name) => !ANY_CLASS.test(name) && !isMaskFolder(name));
  const areVariants =
    inside.length > 1 && shared.length > 1 && inside.every((names) => names.join("/") === first.join("/"));
  const nesting: ClassFolder[] = [];
  for (const [at, own] of trained.entries())
    if (areNamedLikeClasses(inside[at]!) && (await holdsFolders(own.folder))) nesting.push(own);
  const name = (await root.contents()).files.find(isTableName);
  const table = name && join(root.path, name);
  const notices = noticesOf({
    "variant-folders":
      areVariants &&
      `${nameSome(trained.map(({ label }) => label))} are read as the classes, but each holds the same folders (${nameSome(shared)}). If those are the classes, name one variant, such as ${trained[0]!.folder.path}, as the input.`,
    "nested-classes":
      !areVariants &&
      nesting.length > 0 &&
      `${nameSome(trained.map(({ label }) => label))} are read as the classes, but "${nesting[0]!.label}" holds the folders ${nameSome(inside[trained.indexOf(nesting[0]!)]!)}. If those are the classes, name ${nesting[0]!.folder.path} as the input, or move ${nesting.length > 1 ? "all such folders" : "them"} up a level.`,
    "table-not-read":
      table && `The labels are the folders' names. To take them from the table instead, give --labels ${table}.`,
  });
  emitNotices(monitor, notices);
}

/** Clips, patients and days are numbered. */
function areNamedLikeClasses(names: string[]): boolean {
  const words = names.filter(
    (name) => !splitNamed(name) && !ANY_CLASS.test(name) && !isMaskFolder(name) && !/^[\da-f-]{8,}$/i.test(name),
  );
  const kinds = new Set(words.map((name) => name.replace(/[\d\s_.-]+/g, ""))).size;
  return kinds > 1 && 2 * kinds > names.length;
}

/** There are images, and nothing says what they show. */
export class NoLabelsError extends InputError {}

export const NO_CLASS = "not in a class folder";

/** The images directly in a folder. A README or licence beside them is no loss, and goes unmentioned. */
export async function strayImages(folder: Folder): Promise<string[]> {
  const strays: string[] = [];
  for (const name of (await folder.contents()).files) {
    if (await looksLikeImage(join(folder.path, name))) strays.push(name);
  }
  return strays;
}

async function splitsInsideClasses(classes: ClassFolder[], monitor: Monitor): Promise<ClassFolder[] | undefined> {
  const inside: ClassFolder[] = [];
  const divided: string[] = [];
  let allDivided = true;
  for (const { folder, label } of classes) {
    const { folders } = await folder.contents();
    const splits = namedAsSplits(folders);
    if (countSplits(splits) > 1) divided.push(label);
    allDivided &&= splits.length === folders.length && !(await folder.holdsImages());
    for (const entry of splits) inside.push({ ...entry, label });
  }
  if (divided.length === 0) return undefined;
  if (allDivided) return inside;
  const message = `Read ${nameSome(divided)} as whole classes, although they hold split folders. If one is the data set, name it as the input.`;
  monitor.emit({ type: "notice", code: "splits-inside-class", message });
  return undefined;
}

async function nothingFound(root: Folder, strays: number): Promise<InputError> {
  const { files } = await root.contents();
  const table = files.find(isTableName);
  const archive = files.find((name) => /\.(zip|tar|tgz|gz|7z|rar)$/i.test(name));
  if (strays > 0) {
    const flag = table ? `--labels ${join(root.path, table)}` : "--labels";
    return new NoLabelsError(
      `${root.path} has images but no class folders. Put each class in its own subfolder, or give the labels with ${flag}. If all are good, and defects are to be found, add --task anomaly.`,
    );
  }
  const refusal = unreadFormat(root.path, files);
  if (refusal) return refusal;
  const fix = archive
    ? `Name ${archive} as the input if it is a zip or tar file, or else unpack it first.`
    : "Put each class's images in a subfolder of its own.";
  return new InputError(`${root.path} has no images. ${fix}`);
}
