import { InputError } from "../../errors.js";
import type { Monitor } from "../../events.js";
import { nameSome } from "../../wording.js";
import type { Split } from "../dataset.js";
import { hasImageExtension } from "../images/image-format.js";
import { splitMentionedIn, splitNamed, withoutSplitWord } from "../splits/split-names.js";
import { Folder } from "./walk.js";

const EXTRAS =
  /^((example|demo|preview|figure|prediction)s?|samples|(example|sample|demo)[ _-]?(images|imgs)|docs|assets)$/i;
/** Beside such a folder, a data set has at least so many times its files. */
const EXTRAS_RATIO = 4;

export interface SplitFolder {
  folder: Folder;
  split: Split;
}

/** Whether a folder is a level of the layout, as opposed to a class: its images are in subfolders, but for strays. */
export async function holdsFolders(folder: Folder): Promise<boolean> {
  const { files, folders } = await folder.contents();
  if (folders.length === 0) return false;
  if (!(await folder.holdsImages())) return true;
  if (folders.length === 1) return false;
  let below = 0;
  for (const child of folders) {
    const contents = await child.contents();
    if (contents.folders.length > 0) return true;
    below += contents.files.length;
  }
  return below > files.length;
}

/**
 * The folder inside that is the real data set: the only one, if it is neither a split nor a class; or `images`
 * beside folders that have none, such as `annotations`. Folders of examples and figures do not count.
 */
export async function unwrap(folder: Folder): Promise<Folder | undefined> {
  const { folders } = await folder.contents();
  const main = folders.length === 1 ? folders : folders.filter(({ name }) => !EXTRAS.test(name));
  const inner = main.length === 1 ? main[0] : main.find(({ name }) => /^(images|data|dataset)$/i.test(name));
  if (!inner || splitNamed(inner.name)) return undefined;
  // With no images below, it may still hold batch files.
  if (!(await inner.leadsToImages())) return folders.length > 1 || (await folder.holdsImages()) ? undefined : inner;
  for (const other of main) if (other !== inner && (await other.leadsToImages())) return undefined;
  if (!(await holdsFolders(inner))) return undefined;
  const extras = folders.filter((other) => !main.includes(other));
  const [own = [], ...others] = extras.length > 0 ? await Folder.filesUnder([inner, ...extras]) : [];
  return others.every((files) => EXTRAS_RATIO * files.filter(hasImageExtension).length <= own.length)
    ? inner
    : undefined;
}

/**
 * The split folders in `root`, or undefined where it has none. A name is not enough, as a train is also a vehicle:
 * a split folder holds folders.
 */
export async function findSplitFolders(root: Folder, monitor: Monitor): Promise<SplitFolder[] | undefined> {
  const { folders } = await root.contents();
  const named = namedAsSplits(folders);
  if (named.length === 0) return undefined;
  const nested: SplitFolder[] = [];
  for (const entry of named) {
    if ((await holdsFolders(entry.folder)) && (await entry.folder.leadsToImages())) nested.push(entry);
  }
  const others: string[] = [];
  for (const folder of folders) {
    if (!named.some((entry) => entry.folder === folder) && (await folder.leadsToImages())) others.push(folder.name);
  }
  const names = nameSome(named.map(({ folder }) => folder.name));

  if (nested.length === 0) {
    if (others.length === 0 && countSplits(named) > 1) {
      throw new InputError(
        `${root.path} has the split folders ${names}, but no class folders in them. Put each class in its own subfolder, or give the labels with --labels. If these are classes, rename one.`,
      );
    }
    if (countSplits(named) > 1) {
      const message = `Read ${names} in ${root.path} as classes, not splits, because they hold images and no class folders.`;
      monitor.emit({ type: "notice", code: "split-name-as-class", message });
    }
    return undefined;
  }
  if (others.length > 0) {
    if (countSplits(nested) === 1) {
      throw new InputError(
        `Cannot tell whether "${nested[0]!.folder.name}" in ${root.path} is a split or a class: it holds folders, but lies beside ${nameSome(others)}. If it is a split, move the others away or name them train, validation or test. If it is a class, put its images directly in it.`,
      );
    }
    const message = `Left out ${nameSome(others)} in ${root.path}: beside split folders, only train, validation and test are read.`;
    monitor.emit({ type: "notice", code: "folder-left-out", message });
  }
  return Promise.all(named.map(async ({ folder, split }) => ({ folder: await pastRepeat(folder, split), split })));
}

export function countSplits(folders: readonly SplitFolder[]): number {
  return new Set(folders.map(({ split }) => split)).size;
}

/** Those with a split's name, or else a family such as `seg_train` and `seg_test`. */
export function namedAsSplits(folders: readonly Folder[]): SplitFolder[] {
  const matching = (splitOf: (name: string) => Split | undefined) =>
    folders.flatMap((folder) => {
      const split = splitOf(folder.name);
      return split ? [{ folder, split }] : [];
    });
  const exact = matching(splitNamed);
  if (exact.length > 0) return exact;
  const loose = matching(splitMentionedIn);
  const families = new Set(loose.map(({ folder }) => withoutSplitWord(folder.name)));
  return families.size === 1 && countSplits(loose) > 1 ? loose : [];
}

/** Unzipping each split by itself gives `train/train/cats`. */
async function pastRepeat(folder: Folder, split: Split): Promise<Folder> {
  const [inner, ...rest] = (await folder.contents()).folders;
  if (!inner || rest.length > 0 || (await folder.holdsImages())) return folder;
  const repeats = (splitNamed(inner.name) ?? splitMentionedIn(inner.name)) === split || /^images$/i.test(inner.name);
  return repeats && (await holdsFolders(inner)) ? inner : folder;
}
