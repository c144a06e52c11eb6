import { mkdir, readdir } from "node:fs/promises";
import { codeOf, InputError, messageOf } from "../errors.js";
import { someOf } from "../wording.js";
import { isTemporaryName, removeTemporaryFiles } from "./atomic-file.js";
import { isLockName, lockFolder } from "./folder-lock.js";

const LEFT_BY_THE_SYSTEM = new Set([".DS_Store", "Thumbs.db", "desktop.ini", ".gitkeep", "lost+found"]);

/**
 * Creates and locks a folder to write in, and returns the function that unlocks it. A folder that holds anything is
 * refused unless `isOurs` says that those names are Headstart's.
 */
export async function claimFolder(folder: string, isOurs: (names: string[]) => Promise<boolean>) {
  try {
    await mkdir(folder, { recursive: true });
    const names = (await readdir(folder)).filter(
      (name) => !LEFT_BY_THE_SYSTEM.has(name) && !isLockName(name) && !isTemporaryName(name),
    );
    if (names.length > 0 && !(await isOurs(names))) {
      throw new InputError(
        `${folder} already holds other files (${someOf(names, 3)}), which Headstart will not touch. Choose a new or empty folder for --out.`,
      );
    }
    const unlock = await lockFolder(folder);
    await removeTemporaryFiles(folder);
    return unlock;
  } catch (error) {
    if (error instanceof InputError) throw error;
    const isFile = ["EEXIST", "ENOTDIR"].includes(codeOf(error) ?? "");
    throw new InputError(
      `Cannot write to ${folder}: ${isFile ? "it is a file" : messageOf(error)}. Choose another --out.`,
    );
  }
}
