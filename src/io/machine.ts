// What this process may use. In a container, Node 20 reports the cores of the whole host.
import { readFileSync } from "node:fs";
import { availableParallelism, totalmem } from "node:os";
import { join } from "node:path";

// The coordinator's share of the memory, and a thread's with a small backbone and its buffers.
const BYTES = { coordinator: 250e6, thread: 150e6 };

export interface Limits {
  cores: number;
  memoryBytes: number;
}

/** The tightest limits of this process's control groups and their ancestors, in version 1 or 2. */
export function cgroupLimits(root = "/"): Limits {
  const read = (...path: string[]) => {
    try {
      return readFileSync(join(root, ...path), "utf8");
    } catch {
      return "";
    }
  };
  const limits = { cores: Infinity, memoryBytes: Infinity };
  // "max", -1 and a missing file all mean no limit.
  const tighten = (name: keyof Limits, value: number) => value > 0 && (limits[name] = Math.min(limits[name], value));
  for (const [, controllers, path] of read("proc/self/cgroup").matchAll(/^\d+:([^:]*):(.*)$/gm)) {
    // A container sees its own group at the top, whatever the path says.
    const steps = path!.split("/").filter((step) => step !== "" && step !== "..");
    for (let depth = 0; depth <= steps.length; depth++) {
      const file = (name: string) => read("sys/fs/cgroup", controllers!, ...steps.slice(0, depth), name);
      if (controllers === "") {
        const [quota, period] = file("cpu.max").split(" ").map(Number);
        tighten("cores", quota! / period!);
        tighten("memoryBytes", Number(file("memory.max")));
      }
      if (/(^|,)cpu(,|$)/.test(controllers!))
        tighten("cores", Number(file("cpu.cfs_quota_us")) / Number(file("cpu.cfs_period_us")));
      if (/(^|,)memory(,|$)/.test(controllers!)) tighten("memoryBytes", Number(file("memory.limit_in_bytes")));
    }
  }
  return limits;
}

let known: Limits | undefined;

export function usable(): Limits {
  if (known) return known;
  const { cores, memoryBytes } = cgroupLimits();
  return (known = {
    cores: Math.min(availableParallelism(), Math.ceil(cores)),
    memoryBytes: Math.min(totalmem(), memoryBytes),
  });
}

/** One a core, as far as the memory allows. */
export function defaultThreads({ cores, memoryBytes } = usable()): number {
  return Math.max(1, Math.min(cores, Math.floor((memoryBytes - BYTES.coordinator) / BYTES.thread)));
}

/** What huge images may take together: what the default threads leave, and at most half. */
export function spareMemory(limits = usable()): number {
  const left = limits.memoryBytes - BYTES.coordinator - defaultThreads(limits) * BYTES.thread;
  return Math.max(1, Math.min(left, limits.memoryBytes / 2));
}
