import assert from "node:assert/strict";
import { spawnSync } from "node:child_process";
import { cpSync, readdirSync, renameSync, symlinkSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { isBeingRead, isLocked, lockFolder, markAsRead } from "../../dist/io/folder-lock.js";
import { scratchFolder } from "../support/folders.js";
import { startProcess } from "../support/redis.js";
import { skip } from "../support/skips.js";

describe("lockFolder", () => {
  it("admits at most one of many claimants at once, and another after it", async () => {
    const folder = scratchFolder();
    const claims = await Promise.allSettled([1, 2, 3].map(() => lockFolder(folder)));
    const won = claims.filter(({ status }) => status === "fulfilled");
    assert.ok(won.length <= 1);
    await won[0]?.value();
    await (
      await lockFolder(folder)
    )();
    assert.deepEqual(readdirSync(folder), []);
  });

  it("names the process that holds it, and is free as soon as that is killed", async () => {
    const folder = scratchFolder();
    const module = JSON.stringify(import.meta.resolve("../../dist/io/folder-lock.js"));
    const program = `import(${module}).then((lock) => lock.lockFolder(process.argv[1])).then(() => setInterval(console.log, 20, "held"))`;
    const holder = startProcess(process.execPath, ["-e", program, folder]);
    await holder.printed(/held/);
    await assert.rejects(lockFolder(folder), new RegExp(`another Headstart process \\(${holder.pid}\\)`));
    await holder.kill();
    assert.equal(await isLocked(folder), false);
    await (
      await lockFolder(folder)
    )();
  });

  it("does not hold in a copy of the folder, but does under any other name for the folder itself", async () => {
    const parent = scratchFolder();
    const [folder, copy, link, moved] = [
      scratchFolder(),
      ...["copy", "link", "moved"].map((name) => join(parent, name)),
    ];
    const releases = [await lockFolder(folder), await markAsRead(folder)];
    cpSync(folder, copy, { recursive: true });
    assert.deepEqual([await isLocked(copy), await isBeingRead(copy)], [false, false]);
    await (
      await lockFolder(copy)
    )();
    assert.deepEqual(readdirSync(copy), []);
    symlinkSync(folder, link, "junction");
    assert.deepEqual([await isLocked(link), await isBeingRead(link)], [true, true]);
    renameSync(folder, moved);
    assert.equal(await isLocked(moved), true);
    for (const release of releases) await release();
  });

  it("honours the empty lock file of the first release, and one that is half written", async () => {
    const folder = scratchFolder();
    const unlock = await lockFolder(folder);
    for (const content of ["", "1 2"]) {
      writeFileSync(join(folder, readdirSync(folder)[0]), content);
      await assert.rejects(lockFolder(folder), /is being written by another Headstart process/);
    }
    await unlock();
  });

  it("is not taken from a process that another PID namespace cannot see", async function () {
    const unshare = (...command) =>
      spawnSync("unshare", ["--pid", "--fork", "--mount-proc", ...command], { encoding: "utf8" });
    if (unshare("true").status !== 0) skip(this, "this needs Linux, and the permission to run unshare --pid");
    const folder = scratchFolder();
    const unlock = await lockFolder(folder);
    const module = JSON.stringify(import.meta.resolve("../../dist/io/folder-lock.js"));
    const program = `import(${module}).then((lock) => lock.lockFolder(process.argv[1]))`;
    assert.match(unshare(process.execPath, "-e", program, folder).stderr, /is being written by .* another container/);
    assert.equal(await isLocked(folder), true);
    await unlock();
  });
});
