import { existsSync } from "node:fs";
import { resolve } from "node:path";
import type { BackboneFile } from "../../backbones/backbone.js";
import { backboneOptions } from "../../backbones/options.js";
import { splitOptions } from "../../data/options.js";
import { backboneFile } from "../../data/store/manifest.js";
import type { StoreWriter } from "../../data/store/store-writer.js";
import type { Monitor } from "../../events.js";
import { omit, pick } from "../../io/options.js";
import type { Task } from "../task.js";

/** The options for a store's rows: those that the user chose, and of the others those that the store was made with. */
export function storeOptionsFor(
  task: Task,
  { previous, folder }: StoreWriter,
  chosen: object,
  force: boolean,
  monitor: Monitor,
) {
  const given = pick({ ...task.options.featurize, ...splitOptions }, chosen);
  if (previous?.task !== task.name || previous.shards.length === 0) return { options: given, backbone: undefined };
  const info = previous.backbone;
  const own = force ? {} : pick(omit(info ? backboneOptions : {}, task.options.featurize), previous.options);
  const options = { ...(task.inherit?.(own, given) ?? own), ...given };
  const path = info && resolve(folder, backboneFile(info.fingerprint));
  const isChosen = Object.keys(pick({ ...backboneOptions }, chosen)).length > 0;
  if (!info || isChosen || !existsSync(path!) || (info.isFallback && force)) return { options, backbone: undefined };
  monitor.emit({
    type: "notice",
    code: "kept-backbone",
    message: `Using ${info.name}, the backbone that ${folder} was made with.`,
  });
  const backbone: BackboneFile = { info, path: path! };
  return { options: { ...pick(backboneOptions, previous.options), ...options }, backbone };
}
