import { existsSync } from "node:fs";
import { join, resolve } from "node:path";
import type { Backbone, BackboneInfo } from "../backbones/backbone.js";
import type { Monitor } from "../events.js";
import { backboneOptions, type FeatureOptions } from "../options/groups.js";
import { pick } from "../options/parse.js";
import { backboneFile, type RowKind } from "../store/manifest.js";
import type { StoreWriter } from "../store/store-writer.js";
import type { BackboneFile } from "./task.js";

export interface BackboneChoice {
  /** That of a finished model, which new data must go through. */
  fixed: BackboneFile | undefined;
  /** Whether the backbone that a store already has may be used, where the user names none. By default it may. */
  mayKeep?(info: BackboneInfo): boolean;
  load(): Promise<Backbone>;
  kindOf(info: BackboneInfo): RowKind;
}

/** Chooses the backbone for a store, and begins writing with it. Where the user names none, a store keeps its own. */
export async function beginWithBackbone(
  writer: StoreWriter,
  choice: BackboneChoice,
  options: FeatureOptions,
  monitor: Monitor,
): Promise<BackboneFile> {
  const known = choice.fixed ?? keptBackbone(writer, choice, options, monitor);
  if (known) {
    await writer.begin(choice.kindOf(known.info), options);
    return known;
  }
  const { info, model } = await choice.load();
  await writer.begin(choice.kindOf(info), options);
  return { info, path: await writer.keepBackbone(model) };
}

function keptBackbone(writer: StoreWriter, choice: BackboneChoice, options: FeatureOptions, monitor: Monitor) {
  const { backbone: info, task, shards } = writer.previous ?? {};
  const isChosenByUser = Object.values(pick(backboneOptions, options)).some((value) => value !== undefined);
  if (!info || !shards?.length || isChosenByUser || task !== choice.kindOf(info).task) return undefined;
  if (choice.mayKeep?.(info) === false) return undefined;
  const path = resolve(join(writer.folder, backboneFile(info.fingerprint)));
  if (!existsSync(path) || (info.isFallback && options.force)) return undefined;
  const message = `Using ${info.name}, the backbone that ${writer.folder} was made with.`;
  monitor.emit({ type: "notice", code: "kept-backbone", message });
  return { info, path };
}
