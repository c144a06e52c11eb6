#!/usr/bin/env node
// CommonJS on purpose: sharp decodes on libuv's pool, whose size is fixed once the ES module loader has used it.
process.env.UV_THREADPOOL_SIZE ??= String(Math.max(4, require("node:os").availableParallelism() + 2));
import("../dist/cli/main.js");
