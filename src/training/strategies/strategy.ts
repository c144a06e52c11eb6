/** Decides when replicas are averaged. A run's last round always ends with a sync, whatever it says. */
export interface Strategy {
  /** What each replica sends after a round: its `state` for a certain sync, a distance for `shouldSync`, or nothing. */
  readonly send: "state" | "l1" | "l2" | "nothing";
  /** The present limit on the distance, where there is one. It is saved with each checkpoint. */
  readonly threshold?: number | undefined;
  /** `divergence` is the largest distance reported. */
  shouldSync(now: { round: number; lastSync: number; divergence: number }): boolean;
}

export interface StrategySettings {
  threshold: number | "auto";
  /** In a resumed run, the threshold that was in force. */
  calibrated: number | undefined;
  distance: "l1" | "l2";
  rounds: number;
  /** The rounds over which the learning rate rises. */
  warmupRounds: number;
}

export interface StrategyDefinition {
  /** With `gradients`, a round is one step. */
  exchange: "state" | "gradients";
  create(settings: StrategySettings): Strategy;
}
