import { codeOf } from "../errors.js";

/** Whether a process with this id exists on this machine, whoever owns it. */
export function processExists(pid: number): boolean {
  try {
    return process.kill(pid, 0);
  } catch (error) {
    return codeOf(error) === "EPERM";
  }
}
