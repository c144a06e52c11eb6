import assert from "node:assert/strict";
import { spawnSync } from "node:child_process";
import { existsSync, readdirSync } from "node:fs";
import { join } from "node:path";
import { zipSync } from "fflate";
import { withArchive } from "../../dist/data/archives/archive.js";
import { listImages } from "../../dist/data/layouts/list-images.js";
import { projectRoot, scratchFolder } from "../support/folders.js";
import { writeTree } from "../support/images.js";
import { recordingMonitor } from "../support/monitor.js";

const saved = (zip) => join(writeTree(scratchFolder(), { "data.zip": zip }), "data.zip");
const list = (zip) => listImages(saved(zip), {}, recordingMonitor());
const DIRECTORY = Buffer.from("PK\x01\x02");

describe("zip files", () => {
  const zeros = () => Buffer.from(zipSync({ "a/0.png": new Uint8Array(2 ** 24) }));

  it("are read from the cache", async () => {
    const { root, images } = await list(
      zipSync({ "pets/кот/1.png": Buffer.of(1), "pets/dog/1.png": Buffer.of(2), "__MACOSX/x": Buffer.of() }),
    );
    assert.ok(root.startsWith(process.env.HEADSTART_CACHE));
    assert.deepEqual(
      images.map(({ label }) => label),
      ["dog", "кот"],
    );
  });

  it("are read whole where their count of entries is too low, as when it has wrapped", async () => {
    const zip = Buffer.from(zipSync({ "a/00000.png": Buffer.of(1) }));
    const start = zip.lastIndexOf(DIRECTORY);
    const [entry, end] = [zip.toString("latin1", start, zip.length - 22), zip.subarray(-22)];
    // 65,536 more entries would take the same way, and many seconds.
    for (const [length, count] of [
      [300, 2],
      [5, 0],
      [5, 4],
    ]) {
      const names = Array.from({ length }, (_, index) => `a/${String(index).padStart(5, "0")}.png`);
      const directory = Buffer.from(names.map((name) => entry.replace("a/00000.png", name)).join(""), "latin1");
      for (const field of [8, 10]) end.writeUInt16LE(count, field);
      end.writeUInt32LE(directory.length, 12);
      const path = saved(Buffer.concat([zip.subarray(0, start), directory, end]));
      const found = await withArchive(path, {}, async ({ files }) => files.map(({ name }) => name));
      assert.equal(found.length, length);
      assert.deepEqual(found, names);
    }
  });

  it("may not lead out of their folder", async () => {
    const outside = join(scratchFolder(), "escaped.png");
    for (const name of [outside, `${"../".repeat(20)}${outside.slice(1)}`, "a\\..\\..\\x.png"])
      await assert.rejects(list(zipSync({ [name]: Buffer.of(1) })), { name: "InputError", message: /leads out/ });
    assert.ok(!existsSync(outside));
  });

  it("may not hold more than they say, or other bytes", async () => {
    for (const [field, value] of [
      [24, 100],
      [16, 1],
    ]) {
      const zip = zeros();
      zip.writeUInt32LE(value, zip.lastIndexOf(DIRECTORY) + field);
      await assert.rejects(list(zip), { name: "InputError", message: /Cannot read the zip file/ });
    }
  });

  it("are refused as bombs, in a small heap and with nothing written", () => {
    // 60,000 names for one entry of 16 MB: a terabyte.
    const zip = zeros();
    const [start, count] = [zip.lastIndexOf(DIRECTORY), 60_000];
    const [entry, end] = [zip.subarray(start, -22), Buffer.from(zip.subarray(-22))];
    for (const field of [8, 10]) end.writeUInt16LE(count, field);
    end.writeUInt32LE(count * entry.length, 12);
    const bomb = saved(Buffer.concat([zip.subarray(0, start), ...Array(count).fill(entry), end]));
    const cache = scratchFolder();
    const command = ["--max-old-space-size=100", join(projectRoot, "bin/headstart.cjs"), "inspect", bomb];
    const { status, stderr } = spawnSync(process.execPath, command, {
      env: { ...process.env, HEADSTART_CACHE: cache },
      encoding: "utf8",
    });
    assert.match(stderr, /data\.zip unpacks to over/);
    assert.equal(status, 2);
    assert.deepEqual(readdirSync(cache), []);
  });
});
