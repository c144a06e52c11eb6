// Against a real S3 server. The expected weights are those that the same files give from the disk.
import assert from "node:assert/strict";
import { randomBytes } from "node:crypto";
import { readdirSync, readFileSync, statSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { allowedReader } from "../../dist/data/sources/bucket.js";
import { featurize, loadModel, predict, run } from "../../dist/index.js";
import { scratchFolder } from "../support/folders.js";
import { writeTree } from "../support/images.js";
import { patternFiles, QUICK } from "../support/jobs.js";
import { tarOf } from "../support/listing.js";
import { requireRedis, startRedis, startWorker } from "../support/redis.js";
import { LOGIN, requireS3, roughly, startProxy, startS3 } from "../support/s3.js";

const ODD_NAMES = ["a b+c", "100%25 ü#?", "&<>'=", "猫"];
const PADDING = 2 ** 19;

describe("a bucket", () => {
  let s3, proxy, files, address, expected;
  const { AWS_ENDPOINT_URL: noServer } = process.env;
  const trainOn = (input, options) =>
    run(input, { ...QUICK, search: false, epochs: 2, replicas: 1, out: scratchFolder(), ...options });
  const featurized = (input, out = scratchFolder()) => featurize(input, { ...QUICK, out });

  before(async function () {
    requireS3(this);
    s3 = await startS3(scratchFolder());
    proxy = await startProxy(s3.url);
    const patterns = Object.entries(await patternFiles(10));
    // What follows a PNG's end is not read, and makes the images most of all bytes.
    const padded = (bytes) => Buffer.concat([bytes, randomBytes(PADDING)]);
    files = Object.fromEntries(
      patterns.map(([name, bytes], at) => [name.replace(/png$/, `${ODD_NAMES[at % 4]}.jpg`), padded(bytes)]),
    );
    Object.assign(files, { "down/twin.jpg": Object.values(files)[12], "down/broken.jpg": "no image" });
    const folder = writeTree(scratchFolder(), files);
    [address, expected] = await Promise.all([s3.upload(folder, "my set"), trainOn(folder)]);
  });
  beforeEach(() => {
    Object.assign(process.env, LOGIN, { AWS_ENDPOINT_URL: proxy.url });
    Object.assign(proxy, { treat: () => undefined, read: [] });
  });
  after(async () => {
    for (const name of Object.keys(LOGIN)) delete process.env[name];
    process.env.AWS_ENDPOINT_URL = noServer;
    proxy?.close();
    await s3?.stop();
  });

  it("gives the disk's weights through a proxy that delays, throttles and breaks requests, and keeps no secret", async () => {
    proxy.treat = roughly;
    const out = scratchFolder();
    assert.equal((await trainOn(`${address}/`, { out })).weightsSha256, expected.weightsSha256);
    const written = readdirSync(out, { recursive: true }).filter((name) => statSync(join(out, name)).isFile());
    for (const name of written) assert.doesNotMatch(readFileSync(join(out, name), "latin1"), /s3cret|AKIDREADER/, name);
    const [{ path }] = await predict(out, [`${address}/down/twin.jpg`]);
    assert.equal(path, `${address}/down/twin.jpg`);
  });

  it("is read a second time only where it has changed", async () => {
    const [out, place] = [
      scratchFolder(),
      await s3.upload(writeTree(scratchFolder(), await patternFiles(3)), "changing"),
    ];
    await featurized(place, out);
    proxy.read = [];
    assert.deepEqual([(await featurized(place, out)).computed, proxy.read], [0, []]);
    await s3.put("changing/down/1.png", Object.values(files)[17]);
    await s3.remove("changing/down/2.png");
    const { images, computed } = await featurized(place, out);
    assert.deepEqual([images, computed], [8, 1]);
  });

  it("takes an object that changes after the listing as it then is, and reads it again if it changes back", async () => {
    const own = await patternFiles(2);
    const [out, place] = [scratchFolder(), await s3.upload(writeTree(scratchFolder(), own), "racing")];
    let changed;
    proxy.treat = async ({ url }) =>
      void (url.includes("down/1.png") && (await (changed ??= s3.put("racing/down/1.png", Object.values(files)[17]))));
    await featurized(place, out);
    await s3.put("racing/down/1.png", own["down/1.png"]);
    assert.equal((await featurized(place, out)).computed, 1);
  });

  it("is listed past its first page, and may hold a table or an archive", async () => {
    const own = await patternFiles(2);
    const litter = Object.fromEntries(Array.from({ length: 1050 }, (_, at) => [`aaa/${at}.txt`, "x"]));
    const table = `file,label\n${Object.keys(own)
      .map((name) => `${name},${name[0]}`)
      .join("\n")}`;
    const place = await s3.upload(
      writeTree(scratchFolder(), { ...litter, ...own, "t.csv": table, "all.tar": tarOf(own) }),
      "paged",
    );
    assert.deepEqual((await featurize(place, { ...QUICK, labels: `${place}/t.csv`, out: scratchFolder() })).classes, [
      "a",
      "c",
      "d",
    ]);
    assert.equal((await featurized(`${place}/all.tar`)).images, 6);
  });

  it("stops the command, and skips no image, where it fails for good or the credentials expire", async () => {
    const spoil = (fate) => (proxy.treat = ({ url }) => (url.includes("checks/7") ? fate : undefined));
    spoil("expire");
    await assert.rejects(featurized(address), /ExpiredToken.*Renew them/);
    spoil("cut");
    process.env.AWS_MAX_ATTEMPTS = "2";
    await assert
      .rejects(featurized(address), /Cannot read s3:.* in 2 tries/)
      .finally(() => delete process.env.AWS_MAX_ATTEMPTS);
    await assert.rejects(featurized("s3://photos/nothing"), /does not exist/);
    process.env.AWS_SECRET_ACCESS_KEY = "wrong";
    await assert.rejects(featurized(address), /refuses.*Check the credentials/);
  });

  it("is stopped while a request stalls", async () => {
    const stop = new AbortController();
    proxy.treat = ({ url }) => url.includes("checks/7") && new Promise(() => stop.abort(new Error("enough")));
    await assert.rejects(featurize(`${address}//`, { ...QUICK, out: scratchFolder(), signal: stop.signal }), /enough/);
  });

  it("is read anew by a loaded model", async () => {
    const [out, photos] = [scratchFolder(), Object.values(files)];
    await trainOn(address, { out });
    const model = await loadModel(out, { workers: 1 });
    await s3.put("camera/latest.png", photos[0]);
    await predict(out, ["s3://photos/camera"]);
    await s3.put("camera/latest.png", photos[15]);
    assert.deepEqual((await model.predict("s3://photos/camera/latest.png")).top, (await model.predict(photos[15])).top);
    await assert.rejects(
      predict(out, [address], { explain: "s3://photos/why" }),
      /--explain must be on this machine's disk/,
    );
    await assert.rejects(predict(out, ["s3a://me:s3cret@photos/x"]), /is read, and not s3a:\/\/\. /);
    await model.close();
  });

  it("goes on with credentials that were renewed in their file", async () => {
    const write = (id) =>
      writeFileSync(
        process.env.AWS_SHARED_CREDENTIALS_FILE,
        `[default]\naws_access_key_id=${id}\naws_secret_access_key=${LOGIN.AWS_SECRET_ACCESS_KEY}\n`,
      );
    for (const name of Object.keys(LOGIN)) delete process.env[name];
    write("OLD");
    proxy.treat = ({ headers }) =>
      headers.authorization.includes("=OLD/") ? (write(LOGIN.AWS_ACCESS_KEY_ID), "expire") : undefined;
    assert.equal((await featurized(address)).images, 31);
  });

  it("is read by a worker only below its prefixes", async () => {
    const { read } = allowedReader(["s3://photos/my"]);
    for (const path of [
      `${address}/down/twin.jpg`,
      "s3://photos/my/../my set/down/twin.jpg",
      "s3://photos2/my/1.jpg",
      import.meta.filename,
    ])
      assert.equal(await read(path, ""), undefined);
    assert.deepEqual(proxy.read, []);
  });

  for (const [name, flags, env, mostShare] of [
    ["through Redis", [], {}, 1.5],
    ["that fetch for themselves", ["--allow-source", "s3://photos/my set"], {}, 0.05],
    ["that may fetch, but are refused", ["--allow-source", "s3://photos"], { AWS_SECRET_ACCESS_KEY: "wrong" }, 1.5],
  ]) {
    it(`gives the disk's weights on workers ${name}`, async function () {
      requireRedis(this);
      const redis = await startRedis();
      const worker = await startWorker(redis.url, "a", scratchFolder(), flags, env);
      const monitor = await redis.client.monitor();
      try {
        // The worker gets the backbone first, so that it does not count.
        await featurize(writeTree(scratchFolder(), await patternFiles(1)), {
          ...QUICK,
          workers: 0,
          redis: redis.url,
          out: scratchFolder(),
        });
        proxy.treat = roughly;
        const commands = [];
        monitor.on("monitor", (_, words) => /s3cret|AKID/.test(words.join()) && commands.push(words[0]));
        const [store, start] = [scratchFolder(), await redis.info("total_net_input_bytes")];
        const { computed, skipped } = await featurize(address, { ...QUICK, workers: 0, redis: redis.url, out: store });
        const featureBytes = readdirSync(store).reduce(
          (sum, file) => sum + (file.endsWith(".npy") ? statSync(join(store, file)).size : 0),
          0,
        );
        const share = ((await redis.info("total_net_input_bytes")) - start - featureBytes) / (30 * PADDING);
        assert.ok(share < mostShare && share > mostShare - 0.5, `${share} of the images' bytes`);
        assert.deepEqual([computed, skipped.map(({ path }) => path)], [31, ["down/broken.jpg"]]);
        assert.equal((await trainOn(address, { workers: 0, redis: redis.url })).weightsSha256, expected.weightsSha256);
        assert.deepEqual(commands, []);
        assert.doesNotMatch(worker.output(), /s3cret|AKID/);
      } finally {
        monitor.disconnect();
        await Promise.all([worker.kill(), redis.stop()]);
      }
    });
  }
});
