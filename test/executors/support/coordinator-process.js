// A coordinator that leaves work in Redis and then waits to be killed. Its arguments: the address, and a job's params.
import { memoryBlob } from "../../../dist/executors/blob.js";
import { RedisExecutor } from "../../../dist/executors/redis/redis-executor.js";

const [url, params] = process.argv.slice(2);
const options = { url, prefix: "headstart", budgetBytes: 2 ** 24, lendThreads: 0 };
const executor = await RedisExecutor.connect(options, { emit() {} });
const inputs = { state: memoryBlob(new Uint8Array(2 ** 21)) };
executor.expect("count", 50);
await executor.run({ kind: "count", title: "count", params: JSON.parse(params), inputs, examples: 1 });
