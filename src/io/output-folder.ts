import { mkdir, readdir, rmdir } from "node:fs/promises";
import { dirname, resolve } from "node:path";
import { codeOf, InputError, messageOf } from "../errors.js";
import { someOf } from "../wording.js";
import { isTemporaryName, removeTemporaryFiles } from "./atomic-file.js";
import { isLockName, lockFolder } from "./folder-lock.js";
import { isFullDisk, whileWriting } from "./full-disk.js";
import { isSystemFile } from "./system-files.js";

/**
 * Creates and locks a folder to write in, and returns the function that unlocks it. A folder that holds anything is
 * refused unless `isOurs` says that those names are Headstart's.
 */
export async function claimFolder(folder: string, isOurs: (names: string[]) => Promise<boolean>) {
  try {
    const created = await mkdir(resolve(folder), { recursive: true });
    const names = (await readdir(folder)).filter(
      (name) => !isSystemFile(name) && !isLockName(name) && !isTemporaryName(name),
    );
    if (names.length > 0 && !(await isOurs(names))) {
      throw new InputError(
        `${folder} already holds other files (${someOf(names, 3)}), which Headstart will not touch. Choose a new or empty folder for --out.`,
      );
    }
    const unlock = await lockFolder(folder);
    await removeTemporaryFiles(folder);
    return async () => {
      await unlock();
      // A refused command leaves no empty folder of its own making.
      for (let path = resolve(folder); created && path.length >= created.length; path = dirname(path)) {
        await rmdir(path).catch(() => undefined);
      }
    };
  } catch (error) {
    if (error instanceof InputError || isFullDisk(error)) throw whileWriting(folder, error);
    const isFile = ["EEXIST", "ENOTDIR"].includes(codeOf(error) ?? "");
    throw new InputError(
      `Cannot write to ${folder}: ${isFile ? "it is a file" : messageOf(error)}. Choose another --out.`,
    );
  }
}
