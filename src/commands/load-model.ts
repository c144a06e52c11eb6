import { resolve } from "node:path";
import { begin, type Options } from "../command.js";
import { InputError } from "../errors.js";
import { withoutSignal } from "../events.js";
import { threadOptions } from "../executors/options.js";
import { flag, type Given, parseOptions } from "../options.js";
import { LoadedRun } from "../runs/model/loaded-run.js";
import type { OneFile } from "../runs/task.js";
import { type AnswerOf, type SpellingOf, type TaskName, taskNamed } from "../tasks/registry.js";
import { PREDICT_OPTIONS } from "./predict.js";

const CALL_OPTIONS = { top: PREDICT_OPTIONS.top, explain: flag("add the heat map to the prediction") };

export type LoadModelOptions = Options<typeof threadOptions>;

export interface Model<Name extends TaskName = "classify"> {
  readonly labels: readonly string[];
  /** Takes a file's path or its content. It may be called again before the last call has ended. */
  predict(
    this: void,
    input: string | Uint8Array | ArrayBuffer,
    options?: Given<typeof CALL_OPTIONS> & SpellingOf<Name>,
  ): Promise<AnswerOf<Name>>;
  /** The backbone's embedding of an image. Those of like images have a high cosine. */
  embed(this: void, input: string | Uint8Array | ArrayBuffer): Promise<Float32Array>;
  /** Lets the calls in hand end, and then frees the threads and the memory. */
  close(this: void): Promise<void>;
}

/**
 * Loads a finished run once, for any number of predictions. An idle model does not keep the process alive.
 *
 * @example
 * ```ts
 * const model = await loadModel("runs/photos");
 * const { label, confidence, unfamiliar } = await model.predict("new.jpg");
 * await model.close();
 * ```
 */
export async function loadModel<Name extends TaskName = "classify">(
  folder: string,
  given: LoadModelOptions = {},
): Promise<Model<Name>> {
  const { options, monitor } = begin("loadModel", threadOptions, given, [folder]);
  // Masks are written into the folder, perhaps after the program has changed its working one.
  let run: LoadedRun | undefined = await LoadedRun.open(
    resolve(folder),
    taskNamed,
    options.workers,
    withoutSignal(monitor),
  );
  let closing: Promise<void> | undefined;
  const close = () => {
    monitor.signal?.removeEventListener("abort", onAbort);
    closing ??= run!.close();
    run = undefined;
    return closing;
  };
  const onAbort = () => void close();
  monitor.signal?.addEventListener("abort", onAbort);
  const labels = [...run.model.labels];
  if (monitor.signal?.aborted) await close();
  monitor.signal?.throwIfAborted();
  const open = () => {
    monitor.signal?.throwIfAborted();
    if (!run) throw new InputError(`The model of ${folder} has been closed. Load it again.`);
    return run;
  };
  return {
    labels,
    embed: async (input) => open().embed(oneFile(input)),
    async predict(input, callOptions) {
      const { readsTables, options } = open().task;
      const spelling = readsTables ? options.predict : {};
      const { explain, ...rest } = parseOptions("predict", { ...spelling, ...CALL_OPTIONS }, callOptions ?? {});
      const predictions = await open().predict(oneFile(input), { ...rest, heatMaps: explain, strict: true });
      return (readsTables ? predictions : predictions[0]) as AnswerOf<Name>;
    },
    close,
  };
}

function oneFile(input: unknown): OneFile {
  // A copy, since the caller may fill its buffer again before this image has had its turn.
  if (input instanceof Uint8Array) return { path: "", bytes: new Uint8Array(input) };
  if (input instanceof ArrayBuffer) return oneFile(new Uint8Array(input));
  if (typeof input !== "string" || input === "") {
    throw new InputError("A model predicts one file. Give its path, or its content as a Buffer or Uint8Array.");
  }
  return { path: input };
}
