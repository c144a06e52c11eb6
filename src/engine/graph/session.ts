import type * as Ort from "onnxruntime-common";
import { encodeModel, type OnnxModel } from "./onnx.js";
import type { Tensor } from "./tensor.js";

// The native library reports to Microsoft unless this is set. Only the main thread's `process.env` reaches native
// code, so it is set on import, before any worker thread starts.
process.env.ORT_DISABLE_TELEMETRY ??= "1";

interface Runtime {
  ort: Pick<typeof Ort, "InferenceSession" | "Tensor" | "env">;
  isNative: boolean;
}

let loading: Promise<Runtime> | undefined;

async function loadRuntime(): Promise<Runtime> {
  // Not literals: the native package is optional, and the build must not need either one's types.
  const [native, portable] = ["onnxruntime-node", "onnxruntime-web"] as string[];
  if (process.env.HEADSTART_RUNTIME !== "wasm") {
    const ort = (await import(native!).catch(() => undefined)) as Runtime["ort"] | undefined;
    if (ort) return { ort, isNative: true };
  }
  const ort = (await import(portable!)) as Runtime["ort"];
  ort.env.wasm.numThreads = 1;
  return { ort, isNative: false };
}

/** False where ONNX Runtime runs as WebAssembly: the same graphs, slower, and with other rounding. */
export async function hasNativeRuntime(): Promise<boolean> {
  return (await (loading ??= loadRuntime())).isNative;
}

export const SLOW_RUNTIME_NOTICE =
  "Running on WebAssembly, about 4 times slower than native. For native speed: ONNXRUNTIME_NODE_INSTALL=skip npm install onnxruntime-node";

/** A model loaded on one thread. `run` blocks that thread's event loop while it computes. */
export class Session {
  readonly #ort: Runtime["ort"];
  readonly #session: Ort.InferenceSession;

  private constructor(ort: Runtime["ort"], session: Ort.InferenceSession) {
    this.#ort = ort;
    this.#session = session;
  }

  static async create(model: OnnxModel | Uint8Array, options: Ort.InferenceSession.SessionOptions = {}) {
    const { ort } = await (loading ??= loadRuntime());
    const session = await ort.InferenceSession.create(model instanceof Uint8Array ? model : encodeModel(model), {
      // One single-threaded session a core beats one threaded session, and its sums have a fixed order.
      intraOpNumThreads: 1,
      interOpNumThreads: 1,
      logSeverityLevel: 4,
      ...options,
    });
    return new Session(ort, session);
  }

  /** Feeds that the model has no input for are ignored. */
  async run(feeds: Record<string, Tensor>): Promise<Record<string, Tensor>> {
    const inputs: Record<string, Ort.Tensor> = {};
    for (const name of this.#session.inputNames) {
      const feed = feeds[name];
      if (feed) inputs[name] = new this.#ort.Tensor(feed.type, feed.data, feed.shape);
    }
    const outputs = Object.entries(await this.#session.run(inputs));
    return Object.fromEntries(
      outputs.map(([name, { type, dims, data }]) => [name, { type, shape: dims, data } as Tensor]),
    );
  }

  release(): Promise<void> {
    return this.#session.release();
  }
}
