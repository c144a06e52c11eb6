import { sameShape, type Shape, sizeOf } from "../../engine/graph/tensor.js";
import { InputError } from "../../errors.js";
import type { StoredTensor } from "../../io/safetensors.js";
import { counted, nameSome, quoted } from "../../wording.js";
import type { Settings } from "./settings.js";

/** Each is applied in turn to every name. Names that then differ only in an ending such as `#1` are one weight, stacked. */
export type Renaming = [from: RegExp, to: string | ((match: string, ...captured: string[]) => string)];

interface Part extends StoredTensor {
  original: string;
}

/** A model's weights by timm's names. Each is checked as it is read, and none may be left over. */
export class Weights {
  readonly #settings: Settings;
  readonly #parts = new Map<string, Part[]>();
  readonly #read = new Map<string, Float32Array>();

  constructor(settings: Settings, tensors: Map<string, StoredTensor>, renamings: Renaming[], unneeded: RegExp) {
    this.#settings = settings;
    for (const [original, tensor] of tensors) {
      const renamed = renamings.reduce((name, [from, to]) => name.replace(from, to as string), original);
      const [name = "", place = 0] = renamed.split("#");
      if (unneeded.test(name) || /num_batches_tracked$|position_ids$/.test(name)) continue;
      const parts = this.#parts.get(name) ?? this.#parts.set(name, []).get(name)!;
      if (parts[Number(place)])
        throw this.#mismatch(`have both ${quoted(original)} and ${quoted(parts[Number(place)]!.original)}`);
      parts[Number(place)] = { ...tensor, original };
    }
  }

  get shapes(): Record<string, Shape> {
    return Object.fromEntries([...this.#parts.keys()].map((name) => [name, this.shapeOf(name)]));
  }

  /** As float32. */
  get byteLength(): number {
    return [...this.#parts.values()].flat().reduce((sum, { shape }) => sum + 4 * sizeOf(shape), 0);
  }

  /** Whether there is a weight of that name, or in a module of that name. */
  has(name: string): boolean {
    return this.#parts.has(name) || [...this.#parts.keys()].some((known) => known.startsWith(`${name}.`));
  }

  /** Whether a weight that a model may do without is to be read: it is, where any layer of the same kind has it. */
  isUsual(name: string): boolean {
    const kindOf = (known: string) => known.replace(/(?<=blocks|stages)(\.\d+)+/g, "");
    return [...this.#parts.keys()].some((known) => kindOf(known) === kindOf(name));
  }

  /** How many modules are numbered from `first` on, as `<prefix>0`, `<prefix>1` and so on. */
  count(prefix: string, first = 0): number {
    let count = 0;
    while (this.has(prefix + (first + count))) count++;
    return count;
  }

  /** Refuses a configuration that counts something otherwise than the weights do. */
  expect(setting: string, stated: number | number[] | undefined, found: number | number[]): void {
    if (stated !== undefined && String(stated) !== String(found))
      throw this.#mismatch(`give ${String(found)} for ${quoted(setting)}, and not ${String(stated)}`);
  }

  shapeOf(name: string): Shape {
    const parts = [...(this.#parts.get(name) ?? [undefined])];
    if (parts.includes(undefined)) throw this.#mismatch(`lack ${quoted(name)}, as timm would call it`);
    const { shape } = parts[0]!;
    const odd = parts.find((part) => !sameShape(part!.shape, shape));
    if (odd) throw this.#misshapen(odd, shape);
    return parts.length === 1 ? shape : shape.with(0, shape[0]! * parts.length);
  }

  /** Axes of length 1 do not count, since the libraries differ in them. */
  read(name: string, shape: Shape): Float32Array {
    const longAxes = (extents: Shape) => extents.filter((extent) => extent !== 1);
    const isRight = sameShape(longAxes(this.shapeOf(name)), longAxes(shape));
    const parts = this.#parts.get(name)!;
    if (!isRight) throw this.#misshapen(parts[0]!, shape.with(0, shape[0]! / parts.length));
    if (!this.#read.has(name)) {
      const values = parts.map((part) => {
        const floats = part.floats();
        if (!floats)
          throw this.#settings.refusal(
            `has weights in which ${quoted(part.original)} is ${part.dtype}, and not floats`,
          );
        return floats;
      });
      const whole = parts.length === 1 ? values[0]! : new Float32Array(sizeOf(shape));
      if (parts.length > 1) values.forEach((part, place) => whole.set(part, place * part.length));
      this.#read.set(name, whole);
    }
    return this.#read.get(name)!;
  }

  /** A weight that nothing read belongs to a layer that is not known here, without which the features would be wrong. */
  refuseUnread(): void {
    const unread = [...this.#parts].flatMap(([name, parts]) =>
      this.#read.has(name) ? [] : parts.flatMap(({ original }) => original),
    );
    if (unread.length > 0)
      throw this.#settings.refusal(
        `comes with ${counted(unread.length, "weight")} that Headstart has no layer for: ${nameSome(unread)}`,
      );
  }

  #misshapen({ original, shape }: Part, expected: Shape): InputError {
    return this.#mismatch(`have ${quoted(original)} as ${shape.join("×")}, where ${expected.join("×")} is needed`);
  }

  #mismatch(what: string): InputError {
    return new InputError(`The weights beside ${this.#settings.address} ${what}. Take both files from the same model.`);
  }
}
