export interface Calibration {
  /** Those of ten equal ranges of confidence that hold a prediction. */
  bins: { examples: number; confidence: number; accuracy: number }[];
  /** The expected calibration error: the gap between confidence and accuracy, averaged over the examples. */
  error: number;
  meanConfidence: number;
}

export class CalibrationTally {
  readonly #bins = Array.from({ length: 10 }, () => ({ examples: 0, confidence: 0, right: 0 }));

  add(confidence: number, isRight: boolean): void {
    const bin = this.#bins[Math.max(0, Math.ceil(confidence * 10) - 1)] ?? this.#bins.at(-1)!;
    bin.examples++;
    bin.confidence += confidence;
    bin.right += Number(isRight);
  }

  finish(): Calibration {
    const used = this.#bins.filter(({ examples }) => examples > 0);
    const total = (of: (bin: (typeof used)[number]) => number) => used.reduce((sum, bin) => sum + of(bin), 0);
    const count = total((bin) => bin.examples) || 1;
    return {
      bins: used.map(({ examples, confidence, right }) => ({
        examples,
        confidence: confidence / examples,
        accuracy: right / examples,
      })),
      error: total((bin) => Math.abs(bin.confidence - bin.right)) / count,
      meanConfidence: total((bin) => bin.confidence) / count,
    };
  }
}
