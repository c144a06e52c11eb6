/** What `headstart scale` found, as plain JSON. */
export interface ScaleStudy {
  /** The cores of the machine that measured. */
  cores: number;
  /** Where the timings came from: short runs on local threads, or the user's file. */
  source: "measured" | "timings";
  /** Sorted by workers. */
  points: ScalePoint[];
  /** Null where there are too few usable points for the law. */
  amdahl: ScalingLaw | null;
  usl: ScalingLaw | null;
  /** What the best fitted law gives for counts that were not measured. Empty without a law. */
  projections: { workers: number; speedup: number }[];
  /** Empty when only timings were given. */
  strategies: StrategyTrial[];
  /** The replicas and steps a round at which the strategies were compared. */
  comparedAt: { replicas: number; averagingFrequency: number; epochs: number; split: string } | null;
  recommendation: {
    workers: number;
    /** Null when only timings were given. */
    averagingFrequency: number | null;
    basis: "measured" | "projected";
    reason: string;
  };
}

export interface ScalePoint {
  workers: number;
  /** Relative to one worker. */
  speedup: number;
  examplesPerSecond: number | null;
  /** False for a count above the real cores: it is shown, but never fitted. */
  isFitted: boolean;
}

/** S(n) = γn / (1 + α(n − 1) + βn(n − 1)). Amdahl's law has β = 0. */
export interface ScalingLaw {
  gamma: number;
  alpha: number;
  beta: number;
  /** The root mean square of the errors in speedup. */
  error: number;
  /** Where the speedup peaks; null where it never falls. */
  peakWorkers: number | null;
}

export interface StrategyTrial {
  strategy: string;
  /** The task's headline figures by name, such as `loss` and `accuracy`. */
  scores: Record<string, number>;
  syncs: number;
  bytesExchanged: number;
  seconds: number;
}
