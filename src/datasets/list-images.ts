import type { Monitor } from "../events.js";
import { type ImageListing, SPLITS } from "./dataset.js";
import { Folder, kindOf } from "./folder-walk.js";

export async function listImages(
  input: string,
  options: { labels?: string | undefined },
  monitor: Monitor,
): Promise<ImageListing> {
  await kindOf(input);
  const root = await Folder.open(input, monitor);
  const images = (await Folder.filesUnder([root]))[0]!
    .filter((path) => path.includes("/"))
    .sort()
    .map((path) => {
      const parts = path.normalize().split("/");
      const split = parts.length > 2 ? SPLITS.find((name) => name === parts[0]) : undefined;
      return { path, label: parts[split ? 1 : 0]!, split: split ?? "train" };
    });
  return { root: root.path, images, skipped: [] };
}
