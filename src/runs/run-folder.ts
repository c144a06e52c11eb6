import { constants, existsSync } from "node:fs";
import { copyFile, link, rename, rm } from "node:fs/promises";
import { dirname, join } from "node:path";
import { readManifest } from "../data/store/manifest.js";
import { InputError } from "../errors.js";
import { writeJsonFile } from "../io/json-file.js";
import { claimFolder } from "../io/output-folder.js";
import { readRunRecord, RUN_FILES, RUN_FORMAT, type RunRecord } from "./records.js";

const EARLIER_LOG = `.earlier-${RUN_FILES.events}`;

/** A run folder, locked for writing. */
export class RunFolder {
  readonly path: string;
  /** The run that `--resume` goes on with. */
  readonly resumed: RunRecord | undefined;
  readonly #unlock: () => Promise<void>;

  private constructor(path: string, resumed: RunRecord | undefined, unlock: () => Promise<void>) {
    this.path = path;
    this.resumed = resumed;
    this.#unlock = unlock;
  }

  /** Refuses a folder that holds other files, or a run that the user has not asked to replace or resume. */
  static async claim(path: string, { force, resume }: { force: boolean; resume: boolean }): Promise<RunFolder> {
    if (force && resume) throw new InputError("--force starts again and --resume goes on. Give one of them.");
    const holdsOnlyAStore = async (names: string[]) =>
      names.join() === RUN_FILES.features && (await readManifest(join(path, RUN_FILES.features))) !== undefined;
    const unlock = await claimFolder(
      path,
      async (names) => (await readRunRecord(path)) !== undefined || holdsOnlyAStore(names),
    );
    try {
      const record = await readRunRecord(path);
      // Left by a forced run that was killed before it replaced anything.
      await rename(join(path, EARLIER_LOG), join(path, RUN_FILES.events)).catch(() => undefined);
      if (!record) await writeJsonFile(join(path, RUN_FILES.record), { ...RUN_FORMAT, status: "preparing" });
      if (!force && !resume && record?.status === "finished") {
        throw new InputError(
          `${path} holds a finished run. Choose another --out, or add --force to replace it (its features are kept).`,
        );
      }
      if (!force && !resume && existsSync(join(path, RUN_FILES.checkpoint))) {
        throw new InputError(
          `${path} holds an unfinished run. Add --resume to go on with it, or --force to start again.`,
        );
      }
      return new RunFolder(path, resume && record?.status !== "preparing" ? record : undefined, unlock);
    } catch (error) {
      await unlock();
      throw error;
    }
  }

  file(name: keyof typeof RUN_FILES): string {
    return join(this.path, RUN_FILES[name]);
  }

  /** Makes way for a new log. The old one comes back if the new run never gets as far as `clear`. */
  async setLogAside(): Promise<void> {
    await rename(this.file("events"), this.#earlierLog).catch(() => undefined);
  }

  async close(): Promise<void> {
    await rename(this.#earlierLog, this.file("events")).catch(() => undefined);
    await this.#unlock();
  }

  get #earlierLog(): string {
    return join(this.path, EARLIER_LOG);
  }

  /** Removes an earlier run's results. It is called only once the new run's data and options have proved usable. */
  async clear(): Promise<void> {
    // The checkpoint goes first: it must never be found beside the record of another run.
    await rm(this.file("checkpoint"), { force: true });
    await rm(this.#earlierLog, { force: true });
    await writeJsonFile(this.file("record"), { ...RUN_FORMAT, status: "preparing" });
    for (const name of ["metrics", "predictions", "report", "model", "backbone"] as const) {
      await rm(this.file(name), { force: true });
    }
  }

  /** Gives the run its own copy of the backbone, so that the folder works wherever it is moved. */
  async keepBackbone(source: string): Promise<void> {
    const target = this.file("backbone");
    await rm(target, { force: true });
    await link(source, target)
      .catch(() => copyFile(source, target, constants.COPYFILE_FICLONE))
      .catch(() => {
        throw new InputError(
          `Cannot copy the backbone ${source}. Run featurize on ${dirname(source)} again to restore it.`,
        );
      });
  }

  write(record: RunRecord): Promise<void> {
    return writeJsonFile(this.file("record"), record);
  }
}
