import { resolve } from "node:path";
import { backboneOptions } from "../../backbones/options.js";
import { labelOptions, splitOptions } from "../../data/options.js";
import type { Manifest } from "../../data/store/manifest.js";
import { omit, pick } from "../../io/options.js";
import type { Task } from "../task.js";

export interface StoreRequest {
  input: string;
  /** The options that the user gave. */
  chosen: Record<string, unknown>;
  /** Whether the store is that of a `run`, which says anew how it splits and what it trains. */
  isForRun?: boolean;
}

/** The options that a store was made with, as far as they hold for this request. */
export function inheritedOptions(task: Task, store: Manifest | undefined, { input, chosen, isForRun }: StoreRequest) {
  if (store?.task !== task.name || store.shards.length === 0) return {};
  let kept: Record<string, unknown> = pick(
    { ...task.options.featurize, ...(!isForRun && splitOptions) },
    store.options,
  );
  // --force forgets how the data was read, as nothing else could take such an option back.
  if (chosen.force)
    kept = isForRun ? pick(store.backbone ? backboneOptions : {}, kept) : omit(task.options.evaluate, kept);
  if (store.input !== resolve(input)) kept = omit(labelOptions, kept);
  if (chosen.backbone !== undefined) kept = omit(backboneOptions, kept);
  else if (chosen.force && store.backbone?.isFallback) kept = omit({ backbone: 1, layer: 1, preprocess: 1 }, kept);
  return omit(chosen, task.inherit?.(kept, chosen) ?? kept) as Record<string, unknown>;
}
