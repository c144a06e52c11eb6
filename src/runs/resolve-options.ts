// The one place that decides which value an option has. docs/commands.md has the same rules as a table.
import { isDeepStrictEqual } from "node:util";
import { backboneOptions, candidateOptions, presetValues } from "../backbones/options.js";
import type { Asked, Job } from "../command.js";
import { labelOptions, splitOptions, type strictOption } from "../data/options.js";
import type { Manifest } from "../data/store/manifest.js";
import type { Notice } from "../events.js";
import { omit, type OptionSource, type Parsed, parseOptions, pick, spelledAll, withoutUndefined } from "../options.js";
import { noticesOf } from "../wording.js";
import { resultOptions } from "./options.js";
import type { Task } from "./task.js";
import type { tuningOptions } from "./tuning/options.js";

export type Sources = Record<string, OptionSource>;

type Shared = typeof resultOptions &
  typeof backboneOptions &
  typeof candidateOptions &
  typeof tuningOptions &
  typeof labelOptions &
  typeof strictOption;
/** The options that every task knows, and whatever a task adds. */
export type Values = Partial<Parsed<Shared>> & { task?: string | undefined; [name: string]: unknown };

/** Where values come from. Each wins over those after it. */
export interface Layers extends Asked<Values> {
  /** What `--resume` goes on with. Before training, that is a saved request, whose values keep their `sources`. */
  run?: { values: Values; sources?: Sources | undefined } | undefined;
  store?: { manifest: Manifest; refilling?: Refilling } | undefined;
  /** What the task, the search and the recipe filled in. */
  derived?: object | undefined;
}

/** How a store is being written again. Without this, it is only read. */
export interface Refilling {
  task: Task;
  force: boolean;
  isSameInput: boolean;
  /** A `run` says anew how it splits and what it trains. */
  isForRun: boolean;
}

export interface Resolved {
  values: Values & Parsed<typeof resultOptions>;
  sources: Sources;
  /** What the store was made with, and no longer holds. */
  dropped: Values;
}

export function resolveOptions({ flags, job, run, store, derived = {} }: Layers): Resolved {
  const [values, sources]: [Values, Sources] = [{}, {}];
  const add = (layer: object, sourceOf: (name: string) => OptionSource) => {
    for (const [name, value] of Object.entries(omit(values, withoutUndefined(layer))))
      [values[name], sources[name]] = [value, sourceOf(name)];
  };
  // One backbone and a list of them answer the same question, so the first layer that gives either decides.
  const open = (layer: Values) =>
    values.backbone !== undefined
      ? omit({ backbones: true }, layer)
      : (values.backbones ?? values.preset)
        ? omit({ backbone: true }, layer)
        : layer;
  add(flags, () => "flag");
  add(job ? open(withoutChoice(stillHolding(job, flags), flags)) : {}, (name) =>
    job?.derived?.includes(name) ? "derived" : "job",
  );
  add(run?.values ?? {}, (name) => run?.sources?.[name] ?? "run");
  // A record has `fineTune` where its run tuned. It may have the preset only from its store.
  const isRecorded = sources.preset === "run" || (sources.preset === "job" && job?.derived !== undefined);
  if (values.preset) add(open(omit(isRecorded ? { fineTune: true } : {}, presetValues(values.preset))), () => "preset");
  const [stored, offered] = store?.refilling
    ? inherited(store.manifest, store.refilling, values)
    : [{ ...store?.manifest.options, ...store?.manifest.contents?.splitDefaults }, {}];
  add(stored, () => "store");
  add(parseOptions("run", resultOptions, {}), () => "default");
  add(derived, () => "derived");
  const dropped = omit({ ...values, ...backboneOptions, ...candidateOptions }, offered);
  return { values: values as Resolved["values"], sources, dropped };
}

/** The values that came from some sources. */
export function valuesFrom({ values, sources }: Resolved, ...wanted: OptionSource[]): Values {
  return Object.fromEntries(Object.entries(values).filter(([name]) => wanted.includes(sources[name]!)));
}

export function changedOptions(saved: Values, given: Values): Values {
  return Object.fromEntries(Object.entries(given).filter(([name, value]) => !isDeepStrictEqual(value, saved[name])));
}

/**
 * What a run derived holds only while no flag changes that run. Deriving is repeatable, so whatever does not depend on
 * the change comes out as before. The replicas stay, since they would follow this machine.
 */
function stillHolding({ values, derived = [] }: Job, flags: Values): Values {
  if (Object.keys(changedOptions(values, omit({ strict: true }, flags))).length === 0) return values;
  return Object.fromEntries(Object.entries(values).filter(([name]) => name === "replicas" || !derived.includes(name)));
}

/** A run's record has the options of the candidate that it chose, which suit no other backbone. */
function withoutChoice(job: Values, flags: Values): Values {
  const chosen = job.backbones?.find(({ backbone }) => backbone === job.backbone);
  const isReopened = (flags.backbone ?? flags.backbones ?? flags.preset) !== undefined;
  return chosen && isReopened
    ? omit({ ...omit(changedOptions(job, chosen), chosen), backbones: true, preset: true }, job)
    : job;
}

/** The options that a store was made with: those that still hold, and all. */
function inherited(
  store: Manifest,
  { task, force, isSameInput, isForRun }: Refilling,
  given: Values,
): [Values, Values] {
  if (store.task !== task.name || store.shards.length === 0) return [{}, {}];
  const offered = pick({ ...task.options.featurize, ...splitOptions }, store.options) as Values;
  const ofRows = omit(task.options.evaluate, task.options.featurize);
  const unforced = isForRun ? ofRows : task.options.featurize;
  const forced =
    !isForRun && given.imageSize !== undefined
      ? ofRows
      : store.backbone
        ? { ...backboneOptions, ...candidateOptions }
        : {};
  const lasting = { ...(force ? forced : unforced), ...(!isForRun && splitOptions) };
  const kept = pick(isSameInput ? lasting : omit(labelOptions, lasting), offered);
  // Another backbone starts from its own defaults. One that only stood in for the default gives way to that.
  const asChosen = { ...store.backbone?.choice?.options, ...pick(backboneOptions, given) };
  const isOverruled = !isDeepStrictEqual(
    omit({ backbone: true, fast: true }, asChosen),
    omit({ backbone: true, fast: true }, pick(backboneOptions, offered)),
  );
  const isChosenAnew =
    given.backbones !== undefined &&
    (!isDeepStrictEqual(given.backbones, offered.backbones) ||
      (force && (!isSameInput || store.backbone?.choice?.isPartial || isOverruled)));
  const isOther = given.backbone !== undefined || isChosenAnew || (force && store.backbone?.isFallback);
  const own = isOther ? omit({ ...backboneOptions, ...candidateOptions }, kept) : kept;
  return [{ task: task.name, ...(task.inherit?.(own, given) ?? own) }, offered];
}

/** Names every option that a store passes on, and every one that it does not. */
export function inheritanceNotices(resolved: Resolved, folder: string, { isDefault }: Task): Notice[] {
  const { task, backbone, ...kept } = valuesFrom(resolved, "store");
  const ofBackbone = backbone === undefined ? {} : pick(backboneOptions, kept);
  const [cut, dropped] = [spelledAll(ofBackbone), spelledAll(resolved.dropped)];
  const others = spelledAll({ ...(!isDefault && { task }), ...omit({ ...ofBackbone, ...candidateOptions }, kept) });
  return noticesOf({
    "kept-backbone":
      backbone &&
      `Using ${backbone}, the backbone that ${folder} was made with.${cut && ` That was with ${cut}; for its own defaults, give --force and --backbone.`}`,
    "kept-options": others && `Using ${others}, as when ${folder} was made.`,
    "dropped-options": dropped && `Not using ${dropped}, which ${folder} was made with. Give that again to keep it.`,
  });
}
