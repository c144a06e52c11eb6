const BUCKET_SECONDS = [0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 10, Infinity];

/** What `/metrics` tells of the requests to `/predict`. */
export class ServerMetrics {
  readonly #byStatus = new Map([[200, 0]]);
  readonly #buckets = BUCKET_SECONDS.map(() => 0);
  #seconds = 0;
  unfamiliar = 0;

  count(status: number, seconds: number): void {
    this.#byStatus.set(status, (this.#byStatus.get(status) ?? 0) + 1);
    if (status !== 200) return;
    this.#seconds += seconds;
    BUCKET_SECONDS.forEach((most, at) => (this.#buckets[at]! += Number(seconds <= most)));
  }

  /** Prometheus's text format, version 0.0.4. */
  text(waiting: number): string {
    const family = (name: string, type: string, help: string, samples: string[]) =>
      [
        `# HELP headstart_${name} ${help}`,
        `# TYPE headstart_${name} ${type}`,
        ...samples.map((sample) => `headstart_${name}${sample}`),
        "",
      ].join("\n");
    const statuses = [...this.#byStatus].map(([status, count]) => `{status="${status}"} ${count}`);
    const buckets = BUCKET_SECONDS.map(
      (most, at) => `_bucket{le="${most === Infinity ? "+Inf" : most}"} ${this.#buckets[at]}`,
    );
    const times = [...buckets, `_sum ${this.#seconds}`, `_count ${this.#buckets.at(-1)}`];
    return [
      family("requests_total", "counter", "Requests to /predict, by status.", statuses),
      family("prediction_seconds", "histogram", "From a request's headers to its prediction.", times),
      family("unfamiliar_total", "counter", "Images that were unlike those of training.", [` ${this.unfamiliar}`]),
      family("waiting_requests", "gauge", "Images that have arrived, and have no answer yet.", [` ${waiting}`]),
      family("memory_bytes", "gauge", "Resident memory of the process.", [` ${process.memoryUsage.rss()}`]),
    ].join("");
  }
}
