import type { ServerResponse } from "node:http";
import { finished } from "node:stream/promises";
import { setTimeout as sleep } from "node:timers/promises";
import { redactedJson } from "../redaction.js";
import type { DashboardStatus } from "./status.js";

const SHORTEST_PAUSE_MS = 500;
const LONGEST_PAUSE_MS = 5000;
// A page with much to read is told less often, so that it takes a small share of this process's time.
const PAUSE_OVER_WORK = 20;
const FAREWELL_MS = 1000;

/** Sends server-sent events of each new status. When `closing` fires it sends the last one, and says that it was. */
export async function streamStatus(
  response: ServerResponse,
  read: () => Promise<DashboardStatus>,
  closing: AbortSignal,
): Promise<void> {
  response.writeHead(200, { "Content-Type": "text/event-stream" }).write("retry: 2000\n\n");
  let sent = "";
  for (let isLast = false; !isLast && !response.destroyed;) {
    isLast = closing.aborted;
    const started = performance.now();
    // A page that has stopped reading is skipped, so that nothing piles up for it.
    if (isLast || !response.writableNeedDrain) {
      const status = redactedJson(await read());
      if (status !== sent) response.write(`data: ${(sent = status)}\n\n`);
    }
    const pause = Math.max(SHORTEST_PAUSE_MS, PAUSE_OVER_WORK * (performance.now() - started));
    await sleep(Math.min(pause, LONGEST_PAUSE_MS), undefined, { signal: closing }).catch(() => undefined);
  }
  response.end("event: closed\ndata:\n\n");
  await finished(response, { signal: AbortSignal.timeout(FAREWELL_MS) }).catch(() => undefined);
}
