import assert from "node:assert/strict";
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { withMemory } from "../../dist/data/images/memory-turns.js";
import { explainFallback } from "../../dist/engine/graph/runtime.js";
import { cgroupLimits, defaultThreads, spareMemory, usable } from "../../dist/io/machine.js";
import { scratchFolder } from "../support/folders.js";
import { writeTree } from "../support/images.js";

describe("a container's limits", () => {
  const limitsOf = (groups, files) => {
    const under = Object.entries(files).map(([path, content]) => [`sys/fs/cgroup/${path}`, `${content}\n`]);
    return cgroupLimits(writeTree(scratchFolder(), { "proc/self/cgroup": groups, ...Object.fromEntries(under) }));
  };

  it("are the tightest on the way down, in version 2", () => {
    const files = {
      "pod/cpu.max": "150000 100000",
      "pod/app/cpu.max": "max 100000",
      "pod/memory.max": "max",
      "pod/app/memory.max": 5e8,
    };
    assert.deepEqual(limitsOf("0::/pod/app\n", files), { cores: 1.5, memoryBytes: 5e8 });
  });

  it("are found in version 1, where the path is the host's", () => {
    const files = {
      "cpu,cpuacct/cpu.cfs_quota_us": 200000,
      "cpu,cpuacct/cpu.cfs_period_us": 100000,
      "memory/memory.limit_in_bytes": 2e9,
    };
    assert.deepEqual(limitsOf("4:memory:/docker/1f\n3:cpu,cpuacct:/docker/1f\n", files), {
      cores: 2,
      memoryBytes: 2e9,
    });
  });

  it("are absent where nothing is set", () => {
    const none = { cores: Infinity, memoryBytes: Infinity };
    assert.deepEqual(limitsOf("1:cpu:/\n", { "cpu/cpu.cfs_quota_us": -1, "cpu/cpu.cfs_period_us": 100000 }), none);
    assert.deepEqual(cgroupLimits(scratchFolder()), none);
  });

  it("bound the threads", () => {
    const threads = [
      [2, 64e9],
      [64, 1e9],
      [64, 2e8],
    ].map(([cores, memoryBytes]) => defaultThreads({ cores, memoryBytes }));
    assert.deepEqual(threads, [2, 5, 1]);
    assert.deepEqual(
      [2, 4].map((cores) => spareMemory({ cores, memoryBytes: 1e9 })),
      [450e6, 150e6],
    );
  });

  it("let only as many huge images be decoded at once as fit in half of the memory", async () => {
    const mostAtOnce = async (share) => {
      let [running, most] = [0, 0];
      const work = async () => {
        most = Math.max(most, ++running);
        await sleep(30);
        running--;
      };
      await Promise.all([1, 2, 3].map(() => withMemory(share * usable().memoryBytes, work)));
      return most;
    };
    assert.deepEqual([await mostAtOnce(0.2), await mostAtOnce(5)], [2, 1]);
  });
});

describe("the advice on WebAssembly", () => {
  const absent = Object.assign(new Error("Cannot find module 'onnxruntime-node'"), { code: "MODULE_NOT_FOUND" });
  const advice = (error, place) =>
    explainFallback(error, { platform: "linux x64", isMusl: false, folder: "/clone", ...place });

  it("names the install that it applies to", () => {
    const project = writeTree(scratchFolder(), { "package.json": "{}" });
    assert.ok(
      advice(absent, { folder: join(project, "node_modules/headstart-ml/") }).endsWith(
        `--prefix "${project}" onnxruntime-node`,
      ),
    );
    assert.match(
      advice(absent, { folder: "/opt/none/lib/node_modules/headstart-ml/" }),
      /--global --prefix "\/opt\/none" /,
    );
    assert.match(advice(absent), /: npm install --ignore-scripts --no-save --prefix "\/clone" /);
  });

  it("gives no command where none can help", () => {
    for (const [error, place, cause] of [
      [absent, { platform: "darwin x64" }, /no native build for darwin x64/],
      [new Error("Error loading shared library"), { isMusl: true }, /musl/],
      [new Error("libstdc++.so.6: version not found"), {}, /does not load \(libstdc\+\+/],
    ]) {
      assert.match(advice(error, place), cause);
      assert.doesNotMatch(advice(error, place), /npm install/);
    }
  });
});
