import * as z from "zod";
import { begin, type Options } from "../command.js";
import { InputError } from "../errors.js";
import { withoutSignal } from "../events.js";
import { threadOptions } from "../executors/options.js";
import { text } from "../options.js";
import { LoadedRun } from "../runs/model/loaded-run.js";
import { taskNamed } from "../tasks/registry.js";
import { PREDICT_OPTIONS } from "./predict.js";

export const SERVE_OPTIONS = {
  port: z.int().min(0).max(65535).default(8080).describe("the port; 0 takes any free one"),
  host: text("address").default("127.0.0.1").describe("the address to listen on; beyond loopback, set HEADSTART_TOKEN"),
  allowOrigin: text("origins").optional().describe("the sites whose pages may call the server, joined by commas, or *"),
  allowHost: text("names").optional().describe("further host names that the server is reached by, joined by commas"),
  top: PREDICT_OPTIONS.top,
  ...threadOptions,
};

export type ServeOptions = Options<typeof SERVE_OPTIONS>;

/**
 * Serves a finished run's model over HTTP, with a page to try it. `close`, or the abort of `signal`, lets the requests
 * in hand end first.
 *
 * @example
 * ```ts
 * const { url, close } = await serve("runs/photos", { port: 0 });
 * await fetch(`${url}predict`, { method: "POST", body: await readFile("new.jpg") });
 * await close();
 * ```
 */
export async function serve(
  folder: string,
  given: ServeOptions = {},
): Promise<{ url: string; close(this: void): Promise<void> }> {
  const { options, monitor } = begin("serve", SERVE_OPTIONS, given, [folder]);
  const run = await LoadedRun.open(folder, taskNamed, options.workers, withoutSignal(monitor));
  try {
    if (run.task.readsTables) {
      throw new InputError(
        `${folder} is a run of --task ${run.task.name}, and serve takes only images. Use predict, or loadModel in your own server.`,
      );
    }
    const { startModelServer } = await import("../pages/serve/server.js");
    const server = await startModelServer(
      run,
      { ...options, token: process.env.HEADSTART_TOKEN?.trim() || undefined },
      monitor,
    );
    let closing: Promise<void> | undefined;
    const close = () => (closing ??= server.close().then(() => run.close()));
    monitor.signal?.addEventListener("abort", () => void close());
    if (monitor.signal?.aborted) await close();
    return { url: server.url, close };
  } catch (error) {
    await run.close();
    throw error;
  }
}
