const TONES = new Map([
  ...["running", "active", "joined", "started", "resumed"].map((word) => [word, "live"] as const),
  ...["interrupted", "stopped", "retry"].map((word) => [word, "warning"] as const),
  ...["failed", "lost"].map((word) => [word, "bad"] as const),
  ["finished", "good"],
]);

/** The state of a run or a worker. */
export function Badge({ state }: { state: string }) {
  return <span class={`badge ${TONES.get(state) ?? ""}`}>{state}</span>;
}
