import { SPLITS } from "../data/dataset.js";
import type { RunEvent } from "../events.js";
import { bytes, duration, whole, stageName } from "../figures.js";
import { counted } from "../wording.js";
import { formatTable, printable } from "./text.js";

type Progress = Extract<RunEvent, { type: "progress" }>;

const BAR_WIDTH = 20;
const PLAIN_INTERVAL_MS = 5000;
// A rate taken over less time than this is mostly noise.
const LEAST_RATE_SECONDS = 0.2;

/** Shows events on stderr: a bar that redraws itself on a terminal, and a plain line now and then elsewhere. */
export class ProgressDisplay {
  readonly #stream: NodeJS.WriteStream;
  readonly #isLive: boolean;
  #stage: { name: string; since: number; doneThen: number; printedAt: number } | undefined;
  #hasBar = false;
  #validation = "";

  constructor(stream: NodeJS.WriteStream) {
    this.#stream = stream;
    this.#isLive = stream.isTTY && process.env.TERM !== "dumb";
  }

  show(event: RunEvent): void {
    if (event.type === "progress") this.#progress(event);
    else if (event.type === "notice") this.line(`Note: ${event.message}`);
    else if (event.type === "data") this.line(describeData(event));
    else if (event.type === "serving") this.line(`Dashboard: ${event.url}`);
    else if (event.type === "retry") this.line(`Retrying a ${event.job} job from ${event.worker}: ${event.reason}`);
    else if (event.type === "worker" && event.state === "lost") this.line(`Lost the worker ${event.worker}.`);
    else if (event.type === "plan" && event.round > 0)
      this.line(`Resuming after round ${event.round} of ${event.rounds}.`);
    else if (event.type === "validation") {
      const name = Object.keys(event.scores).find((name) => name !== "loss") ?? "loss";
      this.#validation = `, validation ${name} ${event.scores[name]!.toPrecision(3)}`;
    }
  }

  line(text: string): void {
    this.clear();
    this.#stream.write(`${printable(text)}\n`);
  }

  clear(): void {
    if (this.#hasBar) this.#stream.write("\r\x1b[K");
    this.#hasBar = false;
  }

  #progress(event: Progress): void {
    const now = performance.now();
    if (this.#stage?.name !== event.stage)
      this.#stage = { name: event.stage, since: now, doneThen: event.done, printedAt: now };
    const stage = this.#stage;
    const seconds = (now - stage.since) / 1000;
    const rate = seconds >= LEAST_RATE_SECONDS ? (event.done - stage.doneThen) / seconds : 0;
    const text = this.#describe(event, rate);
    if (event.done === event.total) {
      this.line(text);
      this.#stage = undefined;
    } else if (this.#isLive) {
      this.#stream.write(`\r${printable(text).slice(0, (this.#stream.columns || 80) - 1)}\x1b[K`);
      this.#hasBar = true;
    } else if (now - stage.printedAt >= PLAIN_INTERVAL_MS) {
      this.line(text);
      stage.printedAt = now;
    }
  }

  #describe({ stage, done, total, unit, detail }: Progress, rate: number): string {
    const amount = (value: number) => (unit === "bytes" ? bytes(value) : whole(value));
    const units = unit === "bytes" ? "" : ` ${total === 1 ? unit.replace(/s$/, "") : unit}`;
    const parts = [
      total === undefined || total === done ? amount(done) + units : `${amount(done)}/${amount(total)}${units}`,
    ];
    if (rate >= 1) parts.push(`${amount(rate)}/s`);
    if (rate > 0 && total !== undefined && done < total) parts.push(`${duration((total - done) / rate)} left`);
    if (detail) parts.push(detail + (stage === "train" ? this.#validation : ""));
    const filled = total ? Math.min(BAR_WIDTH, Math.round((BAR_WIDTH * done) / total)) : 0;
    const bar = this.#isLive && total ? `${"█".repeat(filled)}${"░".repeat(BAR_WIDTH - filled)} ` : "";
    return `${stageName(stage).padEnd(11)} ${bar}${parts.join(", ")}`;
  }
}

function describeData({ layout, splits, classes, classCount }: Extract<RunEvent, { type: "data" }>): string {
  const present = SPLITS.filter((split) => splits[split] > 0);
  const images = counted(splits.train + splits.validation + splits.test, "image");
  const summary = `Found ${images}${classCount > 0 ? ` in ${counted(classCount, "class", "classes")}` : ""}, from ${layout}.`;
  if (classCount === 0 && present.length === 1) return summary;
  const rows = [...classes, { ...splits, label: "all" }].map((row) => [
    row.label,
    ...present.map((split) => row[split]),
  ]);
  if (classCount > classes.length) rows.splice(-1, 0, [`(${whole(classCount - classes.length)} more)`]);
  const table = formatTable({
    header: [classCount > 0 ? "class" : "", ...(present.join() === "train" ? ["images"] : present)],
    rows,
  });
  return `${summary}\n${table.replace(/^/gm, "  ")}`;
}
