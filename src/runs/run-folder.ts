import { constants, existsSync } from "node:fs";
import { copyFile, link, readdir, readFile, rm, stat, truncate } from "node:fs/promises";
import { dirname, join } from "node:path";
import type { Backbone } from "../backbones/backbone.js";
import { readManifest } from "../data/store/manifest.js";
import { InputError } from "../errors.js";
import { renameFile, writeFileAtomic } from "../io/atomic-file.js";
import { isFullDisk, whileWriting } from "../io/full-disk.js";
import { writeJsonFile } from "../io/json-file.js";
import { claimFolder } from "../io/output-folder.js";
import { sha256 } from "../io/sha256.js";
import { removeEvaluation } from "./evaluation-folder.js";
import { readRunRecord, RUN_FILES, RUN_FORMAT, type RunRecord } from "./records.js";
import { readRequest, type RunRequest } from "./request.js";

const EARLIER_LOG = `.earlier-${RUN_FILES.events}`;
// The user may keep copies of their own beside these.
const CHECKPOINT = /^(search\.json|(latest|(\w+-)?refit|plain|frozen|tune)\.safetensors)$/;
const PREPARING = { ...RUN_FORMAT, status: "preparing" };

const RESULTS = [
  "metrics",
  "predictions",
  "curves",
  "suspects",
  "copies",
  "report",
  "model",
  "sideModel",
  "summary",
  "backbone",
  "tunedBackbone",
  "trainingKeys",
] as const;

/** A run folder, locked for writing. It holds a run, a request that is to replace that run, or both. */
export class RunFolder {
  readonly path: string;
  /** The run that had begun training when the folder was claimed. */
  record: RunRecord | undefined;
  /** The request that had not. */
  request: RunRequest | undefined;
  readonly #unlock: () => Promise<void>;
  #undo: (() => Promise<unknown>)[] = [];

  private constructor(path: string, unlock: () => Promise<void>) {
    this.path = path;
    this.#unlock = unlock;
  }

  /** Refuses a folder that holds other files, or a run that the user has not asked to replace or resume. */
  static async claim(path: string, { force, resume }: { force: boolean; resume: boolean }): Promise<RunFolder> {
    if (force && resume) throw new InputError("--force starts again and --resume goes on. Give one of them.");
    const isOurs = async (names: string[]) =>
      (await readRunRecord(path)) !== undefined ||
      (names.join() === RUN_FILES.features && (await readManifest(join(path, RUN_FILES.features))) !== undefined);
    const folder = new RunFolder(path, await claimFolder(path, isOurs));
    try {
      // Left by a forced run that was killed before it replaced anything.
      await folder.#restoreLog();
      const record = await readRunRecord(path);
      folder.record = record?.status === "preparing" ? undefined : record;
      folder.request = force ? undefined : await readRequest(path);
      if (!force && !resume) folder.#refuseIfTaken();
      return folder;
    } catch (error) {
      await folder.close();
      throw error;
    }
  }

  file(name: keyof typeof RUN_FILES): string {
    return join(this.path, RUN_FILES[name]);
  }

  /** Saves a new request beside the folder's run, which stays whole until `clear`. */
  async saveRequest(request: RunRequest): Promise<void> {
    if (!existsSync(this.file("record"))) await this.#change("record", PREPARING);
    await this.#change("request", request);
  }

  /** Makes way for a new log, unless the old one `isContinued`. That comes back if no new run takes its place. */
  async prepareLog(isContinued: boolean): Promise<void> {
    const path = this.file("events");
    const size = (await stat(path).catch(() => undefined))?.size;
    if (size === undefined) this.#undo.push(() => rm(path, { force: true }));
    else if (isContinued) this.#undo.push(() => truncate(path, size));
    else await renameFile(path, join(this.path, EARLIER_LOG));
  }

  /** From here on, a refusal takes nothing back: work has been done that `--resume` can use. */
  keep(): void {
    this.#undo = [];
  }

  /** Takes back what this command has written. */
  async undo(): Promise<void> {
    for (const step of this.#undo.splice(0).reverse()) await step();
  }

  async close(): Promise<void> {
    await this.#restoreLog();
    await this.#unlock();
  }

  /** Removes an earlier run's results. It is called only once the new run's data and options have proved usable. */
  async clear(): Promise<void> {
    this.keep();
    await writeJsonFile(this.file("record"), PREPARING);
    await rm(join(this.path, EARLIER_LOG), { force: true });
    await removeEvaluation(this.file("evaluation"));
    for (const name of RESULTS) await rm(this.file(name), { force: true });
    await this.removeCheckpoints({ except: "search" });
  }

  /** The file in which a stage of training saves its progress. */
  checkpoint(stage: string): string {
    if (stage === "fit") return this.file("checkpoint");
    return join(this.file("checkpoints"), stage === "search" ? "search.json" : `${stage}.safetensors`);
  }

  async removeCheckpoints({ except }: { except: string }): Promise<void> {
    for (const name of await readdir(this.file("checkpoints")).catch(() => [])) {
      const path = join(this.file("checkpoints"), name);
      if (CHECKPOINT.test(name) && path !== this.checkpoint(except)) await rm(path);
    }
  }

  /** From here on the record says what the run is, and nothing is taken back. */
  async write(record: RunRecord): Promise<void> {
    this.keep();
    await writeJsonFile(this.file("record"), record);
    await rm(this.file("request"), { force: true });
  }

  /** The backbone of the folder's run, unless its file is damaged. */
  async ownBackbone(): Promise<Backbone | undefined> {
    if (!this.record?.backbone) return undefined;
    const { sha256: expected, ...info } = this.record.backbone;
    const model = await readFile(this.file("backbone")).catch(() => undefined);
    return model && sha256(model) === expected ? { info, model } : undefined;
  }

  /** Gives the run its own copy of the backbone, so that the folder works wherever it is moved. */
  async keepBackbone(source: string): Promise<void> {
    const target = this.file("backbone");
    await rm(target, { force: true });
    await link(source, target)
      .catch(() => copyFile(source, target, constants.COPYFILE_FICLONE))
      .catch((error: unknown) => {
        if (isFullDisk(error)) throw whileWriting(target, error);
        throw new InputError(
          `Cannot copy the backbone ${source}. Run featurize on ${dirname(source)} again to restore it.`,
        );
      });
  }

  #refuseIfTaken(): void {
    if (this.record?.status === "finished" && !this.request) {
      throw new InputError(
        `${this.path} holds a finished run. Choose another --out, or add --force to replace it (its features are kept).`,
      );
    }
    if (
      this.record?.status === "finished" ||
      ["fit", "frozen", "tune"].some((stage) => existsSync(this.checkpoint(stage)))
    ) {
      throw new InputError(
        `${this.path} holds an unfinished run. Add --resume to go on with it, or --force to start again.`,
      );
    }
  }

  async #change(name: keyof typeof RUN_FILES, content: object): Promise<void> {
    const path = this.file(name);
    const earlier = await readFile(path).catch(() => undefined);
    this.#undo.push(() => (earlier ? writeFileAtomic(path, earlier) : rm(path, { force: true })));
    await writeJsonFile(path, content);
  }

  async #restoreLog(): Promise<void> {
    const earlier = join(this.path, EARLIER_LOG);
    if (existsSync(earlier)) await renameFile(earlier, this.file("events"));
  }
}
