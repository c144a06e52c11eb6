// A model's config.json, as transformers or timm writes it.
import * as z from "zod";
import type { Nonlinearity } from "../../engine/graph/nonlinearities.js";
import { InputError } from "../../errors.js";
import { quoted } from "../../wording.js";
import { DamagedModelError, decodeText } from "../files/model-files.js";

const WAY_ON =
  "Export the model with torch.onnx.export and give --backbone that file, or choose one such as hf:facebook/dinov2-small.";

const NONLINEARITIES: Record<string, Nonlinearity> = {
  ...{ relu: "relu", relu6: "relu6", silu: "silu", swish: "silu", tanh: "tanh", quick_gelu: "quickGelu" },
  ...{ gelu: "gelu", gelu_python: "gelu", gelu_new: "geluTanh", gelu_tanh: "geluTanh", gelu_pytorch_tanh: "geluTanh" },
};
/** Arguments of timm's models that change only training, the classifier, or sizes that the weights show. */
const HARMLESS = /^(num_classes|in_chans|(\w+_)?drop(_path|_block)?_rate|weight_init|zero_init_last|head_init_scale)$/;

const record = z.record(z.string(), z.unknown());

export class Settings {
  readonly address: string;
  readonly #values: Record<string, unknown>;

  constructor(address: string, values: Record<string, unknown>) {
    this.address = address;
    this.#values = values;
  }

  static parse(address: string, bytes: Uint8Array): Settings {
    try {
      return new Settings(address, record.parse(JSON.parse(decodeText(bytes))));
    } catch {
      throw new DamagedModelError(`${address} is not a JSON object. Copy it again from where the model came.`);
    }
  }

  /** Without the names of the classes that it was trained on. */
  toJSON(): Record<string, unknown> {
    return Object.fromEntries(Object.entries(this.#values).filter(([name]) => !/label/.test(name)));
  }

  /** The name that timm knows the model by. */
  get timm(): string | undefined {
    return this.get("architecture", z.string().optional(), undefined);
  }

  /** The `model_type` of transformers. */
  get type(): string | undefined {
    return this.timm ? undefined : this.get("model_type", z.string().optional(), undefined);
  }

  get<Setting>(name: string, schema: z.ZodType<Setting>, absent: Setting): Setting {
    const value = Object.hasOwn(this.#values, name) ? this.#values[name] : undefined;
    if (value === undefined || value === null) return absent;
    const { success, data } = schema.safeParse(value);
    if (!success)
      throw this.refusal(
        `sets ${quoted(name)} to ${JSON.stringify(value).slice(0, 60)}, which Headstart does not follow`,
      );
    return data;
  }

  count = (name: string, absent: number) => this.get(name, z.int().min(1), absent);
  epsilon = (name: string, absent: number) => this.get(name, z.number().positive(), absent);
  flag = (name: string) => this.get(name, z.boolean(), false);

  nonlinearity(name: string, absent: string): Nonlinearity {
    return NONLINEARITIES[this.get(name, z.enum(Object.keys(NONLINEARITIES)), absent)]!;
  }

  /** Refuses any value but the one that is followed. */
  only(name: string, followed: string | boolean): void {
    this.get(name, z.literal(followed), followed);
  }

  section(name: string): Settings {
    return new Settings(this.address, this.get(name, record, {}));
  }

  /** timm's `model_args`. Any that is neither harmless nor among the `known` is refused, as is another pooling. */
  timmArguments(known: string[], pooling = "avg"): Settings {
    const section = this.section("model_args");
    for (const name of Object.keys(section.#values))
      if (!HARMLESS.test(name) && name !== "global_pool" && !known.includes(name))
        section.get(name, z.never(), undefined as never);
    for (const settings of [this, section]) settings.only("global_pool", pooling);
    return section;
  }

  /** `what` follows the file's address. */
  refusal(what: string): InputError {
    return new InputError(`${this.address} ${what}. ${WAY_ON}`);
  }
}
