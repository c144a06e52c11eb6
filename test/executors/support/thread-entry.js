// The kinds of job that the executors are tested with.
import { createHash, randomUUID } from "node:crypto";
import { existsSync, writeFileSync } from "node:fs";
import { z } from "zod";
import { InputError } from "../../../dist/errors.js";
import { serveJobs } from "../../../dist/executors/serve-jobs.js";

const thread = randomUUID();
const worker = process.env.TEST_WORKER_NAME;

/** Blocks the thread, as ONNX Runtime does. */
const block = (ms) => void Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, ms);

function waitAt(gate) {
  if (gate) writeFileSync(`${gate}.reached`, "");
  while (gate && !existsSync(gate)) block(5);
}

serveJobs({
  echo: async (params) => ({ value: params, outputs: {} }),

  produce: async ({ name, bytes }) => ({ value: null, outputs: { [name]: new Uint8Array(bytes).fill(1) } }),

  concat: async (_, { input, inputNames, reader }) => {
    const joined = new Uint8Array(Buffer.concat(inputNames.map((name) => reader.read(input(name)))));
    return { value: null, outputs: { [inputNames.join("+")]: joined } };
  },

  async digest(params, { input, reader }) {
    const { names } = z.object({ names: z.array(z.string()) }).parse(params);
    const hashes = names.map((name) =>
      createHash("sha256")
        .update(reader.read(input(name)))
        .digest("hex"),
    );
    return { value: { hashes, inFiles: names.map((name) => "pieces" in input(name)) }, outputs: {} };
  },

  async slice({ start, end, gate }, { input, reader }) {
    waitAt(gate);
    const part = new Uint8Array(end - start);
    reader.readInto(input("data"), start, part);
    return { value: [...part], outputs: {} };
  },

  async reverse(_, { input, reader }) {
    const reversed = new Uint8Array(reader.read(input("data"))).reverse();
    return { value: null, outputs: { reversed, ends: reversed.slice(0, 3) } };
  },

  /** Counts its slots' jobs on this thread. `ms` is a duration, or one for each worker's name. */
  async count({ slots = [0], ms = 0, gate, released }, { memory }) {
    const release = () => released && writeFileSync(released, "");
    const counts = await memory.remember("counts", () => ({ release }));
    block(typeof ms === "number" ? ms : (ms[worker] ?? 0));
    waitAt(gate);
    return {
      value: slots.map((slot) => ({ slot, count: (counts[slot] = (counts[slot] ?? 0) + 1), thread, worker })),
      outputs: {},
    };
  },

  async fail({ message, isInputError, only }) {
    if (only && only !== worker) return { value: { worker }, outputs: {} };
    throw new (isInputError ? InputError : Error)(message);
  },

  /** Ends the thread, unless it has done so before. */
  async crash({ marker }) {
    if (marker && existsSync(marker)) return { value: "survived", outputs: {} };
    if (marker) writeFileSync(marker, "");
    process.exit(1);
  },
});
