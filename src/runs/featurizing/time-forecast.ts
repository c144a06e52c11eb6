import type { Monitor } from "../../events.js";
import { duration } from "../../figures.js";
import { counted } from "../../wording.js";

const SECONDS = { measured: 3, worthSaying: 30 };

/** To be told of each image. Once the pace is known, it says how long the rest will take, if that is long. `ready` cost nothing. */
export function timeForecast(
  total: number,
  ready: ReadonlyMap<string, unknown> | undefined,
  monitor: Monitor,
  clock = () => performance.now(),
) {
  let [left, seen, computed, isSaid] = [total - (ready?.size ?? 0), 0, 0, false];
  // Loading the model comes before the first image, and images come in batches.
  let first: { at: number; seen: number } | undefined;
  return (key: string, isComputed: boolean): void => {
    if (isSaid || ready?.has(key)) return;
    [left, seen, computed] = [left - 1, seen + 1, computed + Number(isComputed)];
    if (computed === 0) return;
    const now = clock();
    first ??= { at: now, seen };
    if (now - first.at < 1000 * SECONDS.measured) return;
    isSaid = true;
    const seconds = (left * (now - first.at)) / (seen - first.seen) / 1000;
    const message = `Featurizing the other ${counted(left, "image")} will take about ${duration(seconds)}. It can be interrupted, and goes on from there.`;
    if (seconds >= SECONDS.worthSaying) monitor.emit({ type: "notice", code: "featurizing-time", message });
  };
}
