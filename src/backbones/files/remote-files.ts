import type { Monitor } from "../../events.js";
import { duration } from "../../figures.js";
import { displayUrl, download, MissingFileError, type Patience } from "./download.js";
import { checkSize, type ModelFiles, stepsInside } from "./model-files.js";

export interface Fetching {
  monitor: Monitor;
  patience: Patience;
  /** What progress events call the model. */
  label: string;
  /** Files that need no download, since the hub's own client has them. */
  snapshot?: ModelFiles | undefined;
}

/** The path under which a model's main file is kept; no file beside it can have it. */
export const MAIN_FILE = "";

const PARALLEL_DOWNLOADS = 6;
const PROGRESS_INTERVAL_MS = 100;

/** Files on a server. What has been downloaded is also put in `fetched`, by path. */
export function remoteFiles(url: string, fetching: Fetching, fetched: Map<string, Uint8Array>): ModelFiles {
  const { monitor, patience, label, snapshot } = fetching;
  const address = displayUrl(url);
  const urlOf = (path: string) => {
    if (path === MAIN_FILE) return url;
    // The query goes along, as in TF.js: TF Hub and signed links need it on every file.
    return new URL(stepsInside(address, path).map(encodeURIComponent).join("/") + new URL(url).search, url).href;
  };

  const onThrottled = (seconds: number) => {
    const message = `${new URL(url).host} is limiting requests. Trying again in ${duration(seconds)}.`;
    if (seconds >= 2) monitor.emit({ type: "notice", code: "download-throttled", message });
  };

  async function fetchAll(paths: readonly string[], totalBytes?: number): Promise<Uint8Array[]> {
    checkSize(address, totalBytes ?? 0);
    const urls = paths.map(urlOf);
    const received = paths.map(() => 0);
    let [total, reportedAt] = [totalBytes, -Infinity];
    const report = () => {
      reportedAt = performance.now();
      const done = received.reduce((sum, bytes) => sum + bytes, 0);
      monitor.emit({
        type: "progress",
        stage: "download",
        done,
        ...(total && { total }),
        unit: "bytes",
        detail: label,
      });
    };
    // A model.json is small, and its manifest then gives the total that matters.
    const isReported = !/\.json$/i.test(paths[0] === MAIN_FILE ? address : paths[0]!);
    const failed = new AbortController();
    const signal = AbortSignal.any([failed.signal, ...(monitor.signal ? [monitor.signal] : [])]);
    const waiting = urls.entries();
    const lane = async () => {
      for (const [index, fileUrl] of waiting) {
        const onBytes = (bytes: number, length: number | undefined) => {
          received[index] = bytes;
          if (paths.length === 1) total ??= length;
          if (isReported && performance.now() - reportedAt >= PROGRESS_INTERVAL_MS) report();
        };
        const known = await snapshot?.readIfPresent(paths[index]!);
        fetched.set(paths[index]!, known ?? (await download(fileUrl, { patience, signal, onBytes, onThrottled })));
      }
    };
    await Promise.all(Array.from({ length: PARALLEL_DOWNLOADS }, lane)).finally(() => failed.abort());
    if (isReported) report();
    return paths.map((path) => fetched.get(path)!);
  }

  return {
    address,
    readMain: async () => (await fetchAll([MAIN_FILE]))[0]!,
    readBeside: fetchAll,
    // Only a 404 means absent: a model whose configuration failed to arrive would be misread.
    readIfPresent: (path) =>
      fetchAll([path]).then(
        ([bytes]) => bytes,
        (error: unknown) => {
          if (!(error instanceof MissingFileError)) throw error;
          return undefined;
        },
      ),
  };
}
