import { existsSync, realpathSync } from "node:fs";
import { backboneOptions } from "../../backbones/options.js";
import { labelOptions, splitOptions } from "../../data/options.js";
import type { Manifest } from "../../data/store/manifest.js";
import { omit, pick } from "../../options.js";
import type { Task } from "../task.js";

export interface StoreRequest {
  input: string;
  /** The options that the user gave. */
  chosen: Record<string, unknown>;
  /** Whether the store is that of a `run`, which says anew how it splits and what it trains. */
  isForRun?: boolean;
}

/** The options that a store was made with and the user has not given again: those that still hold, and the others. */
export function inheritedOptions(task: Task, store: Manifest | undefined, { input, chosen, isForRun }: StoreRequest) {
  if (store?.task !== task.name || store.shards.length === 0) return { kept: {}, dropped: {} };
  const earlier = pick({ ...task.options.featurize, ...splitOptions }, store.options);
  const names = { ...lasting(task, store, chosen, isForRun), ...(!isForRun && splitOptions) };
  let kept: Record<string, unknown> = pick(isSamePath(store.input, input) ? names : omit(labelOptions, names), earlier);
  // Another backbone starts from its own defaults. One that only stood in for the default gives way to that.
  const isOther = chosen.backbone !== undefined || (chosen.force && store.backbone?.isFallback);
  if (isOther) kept = omit(backboneOptions, kept);
  kept = omit(chosen, task.inherit?.(kept, chosen) ?? kept);
  const dropped = isForRun && chosen.force ? {} : omit({ ...kept, ...chosen, ...backboneOptions }, earlier);
  return { kept, dropped };
}

/** Which of a task's options outlast the command that made a store. */
function lasting({ options }: Task, store: Manifest, chosen: StoreRequest["chosen"], isForRun = false): object {
  const ofRows = omit(options.evaluate, options.featurize);
  if (!chosen.force) return isForRun ? ofRows : options.featurize;
  const changesOnlySize = !isForRun && chosen.imageSize !== undefined;
  return changesOnlySize ? ofRows : store.backbone ? backboneOptions : {};
}

function isSamePath(saved: string | undefined, given: string): boolean {
  return saved !== undefined && existsSync(saved) && realpathSync(saved) === realpathSync(given);
}
