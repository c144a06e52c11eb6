export type Stage = "download" | "scan" | "featurize" | "import" | "train" | "evaluate" | "predict" | "scale";

/** What a command tells its progress callback and its `events.jsonl`. Later releases add types and fields. */
export type RunEvent =
  /** A command began writing to a run folder. */
  | { type: "start"; command: string; resumed: boolean }
  | { type: "end"; status: "finished" | "interrupted" | "failed"; message?: string }
  /** `total` is absent while it is not known. */
  | { type: "progress"; stage: Stage; done: number; total?: number; unit: string; detail?: string }
  /** One sentence that deserves the user's attention. `code` is stable; `message` is not. */
  | { type: "notice"; code: string; message: string }
  /** A dashboard is listening. */
  | { type: "serving"; url: string }
  /** Training begins after `round`. Earlier events about later rounds describe work that is about to be redone. */
  | { type: "plan"; round: number; rounds: number; epochs: number; replicas: number; strategy: string }
  | {
      type: "round";
      /** Counted from 1 over the whole run. */
      round: number;
      /** Epochs completed, with the fraction of the present one. */
      epoch: number;
      /** Rows trained on so far. */
      examples: number;
      /** Each replica's mean training loss in this round. */
      losses: number[];
      synced: boolean;
      /** The largest distance of a replica from the last global model, where the strategy measures it. */
      divergence?: number;
      threshold?: number;
    }
  /** `scores` holds `loss` and the task's headline figures, such as `accuracy`. */
  | { type: "validation"; round: number; epoch: number; scores: Record<string, number>; best: boolean }
  | {
      type: "worker";
      worker: string;
      /** `alive` is a periodic report; `left` is a drained worker and `lost` one that stopped answering. */
      state: "joined" | "alive" | "left" | "lost";
      threads: number;
      /** Totals for this command. */
      jobs: number;
      examples: number;
      busySeconds: number;
      /** Resident memory of the worker's process. */
      memoryBytes?: number;
    }
  | { type: "retry"; job: string; worker: string; reason: string };

/** How a long operation is watched and stopped. */
export interface Monitor {
  signal?: AbortSignal | undefined;
  emit(event: RunEvent): void;
}
