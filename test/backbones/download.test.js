import { proxyFor } from "../../dist/backbones/files/proxy.js";
import assert from "node:assert/strict";
import { execFile } from "node:child_process";
import { once } from "node:events";
import { readdirSync, readFileSync, truncateSync, writeFileSync } from "node:fs";
import { createServer } from "node:http";
import { basename, dirname, join } from "node:path";
import { promisify } from "node:util";
import { builtInBackbones, loadBackbone } from "../../dist/backbones/load.js";
import { placeOf } from "../../dist/backbones/locate.js";
import { scratchFolder } from "../support/folders.js";
import { recordingMonitor } from "../support/monitor.js";
import { tf } from "./oracle.js";
import { saveLayers } from "./saved-models.js";

const load = (backbone, monitor = recordingMonitor()) => loadBackbone({ backbone }, monitor);

describe("downloading a backbone", () => {
  const { HEADSTART_CACHE, HEADSTART_MODELS } = process.env;
  let path, fingerprint, server, origin, url, requests, intercept;
  const cacheEntries = () =>
    readdirSync(process.env.HEADSTART_CACHE, { recursive: true }).filter((name) => name !== "models");

  before(async () => {
    await tf.setBackend("cpu");
    const conv = tf.layers.conv2d({ inputShape: [224, 224, 3], filters: 4, kernelSize: 3, activation: "relu" });
    const pool = tf.layers.globalAveragePooling2d({ name: "global_average_pooling2d_1" });
    path = saveLayers(tf.sequential({ layers: [conv, pool] }));
    ({ fingerprint } = (await load(path)).info);
  });

  beforeEach(async () => {
    [requests, intercept] = [[], () => false];
    process.env.HEADSTART_CACHE = scratchFolder();
    server = createServer((request, response) => {
      const file = basename(request.url.split("?")[0]);
      const content = readFileSync(join(dirname(path), file));
      requests.push(request.url);
      const count = requests.filter((seen) => seen === request.url).length;
      if (!intercept({ file, content, count, request, response })) response.end(content);
    });
    await once(server.listen(0, "127.0.0.1"), "listening");
    origin = `http://127.0.0.1:${server.address().port}`;
    url = `${origin}/net/model.json`;
  });

  afterEach(() => {
    Object.assign(process.env, { HEADSTART_CACHE, HEADSTART_MODELS });
    server.close().closeAllConnections();
  });

  it("reports progress, keeps the query, and then works from the cache", async () => {
    const monitor = recordingMonitor();
    assert.equal((await load(`${origin}/net/?key=1`, monitor)).info.fingerprint, fingerprint);
    const { stage, done, total } = monitor.ofType("progress").at(-1);
    const weightBytes = 4 * (3 * 3 * 3 * 4 + 4);
    assert.deepEqual([stage, done, total], ["download", weightBytes, weightBytes]);
    assert.equal((await load(`${url}?key=1`)).info.fingerprint, fingerprint);
    assert.deepEqual(requests.sort(), ["/net/model.json?key=1", "/net/one.bin?key=1", "/net/two.bin?key=1"]);
  });

  const FAULTS = {
    "a server error": ({ count, response }) => count === 1 && response.writeHead(503).end(),
    "a dropped connection": ({ count, content, response }) =>
      count === 1 &&
      response.writeHead(200, { "content-length": content.length }).write("x", () => response.destroy()) !== undefined,
    "a shard that is cut short once": ({ file, count, content, response }) =>
      file === "two.bin" && count === 1 && response.end(content.subarray(4)),
    "being throttled four times": ({ count, response }) =>
      count <= 4 && response.writeHead(429, { "retry-after": "0" }).end(),
    "a redirect": ({ file, request, response }) =>
      request.url.startsWith("/net") && response.writeHead(302, { location: `/moved/${file}` }).end(),
  };
  for (const [fault, behaviour] of Object.entries(FAULTS)) {
    it(`gets past ${fault}`, async () => {
      intercept = behaviour;
      assert.equal((await load(url)).info.fingerprint, fingerprint);
      assert.ok(requests.length > 3);
    });
  }

  it("waits as long as Retry-After asks, and gives up at once where that is over five minutes", async () => {
    const times = [];
    intercept = ({ file, count, response }) =>
      file === "model.json" &&
      times.push(Date.now()) &&
      count === 1 &&
      response.writeHead(429, { "retry-after": "2" }).end();
    await load(url);
    assert.ok(times[1] - times[0] >= 1990);
    intercept = ({ response }) => response.writeHead(429, { "retry-after": "301" }).end();
    await assert.rejects(load(`${origin}/other/model.json`), /limiting requests/);
    assert.equal(requests.filter((seen) => seen.startsWith("/other")).length, 1);
  });

  it("adds TF Hub's query to a Kaggle link", async () => {
    const link = "https://www.kaggle.com/models/google/mobilenet-v2/TfJs/035-128-feature-vector/3";
    assert.equal((await placeOf(link, [])).address, `${link}/model.json?tfjs-format=file`);
  });

  it("resumes a transfer that keeps breaking, but not into another version of the file", async () => {
    for (const changes of [false, true]) {
      [requests, process.env.HEADSTART_CACHE] = [[], scratchFolder()];
      const starts = [];
      intercept = ({ file, count, content, request, response }) => {
        if (file !== "model.json") return false;
        const start = Number(/\d+/.exec(request.headers.range ?? "0"));
        const isOld = changes && count === 1;
        const headers = { etag: isOld ? '"old"' : '"new"', "content-length": content.length - start };
        if (start > 0) headers["content-range"] = `bytes ${start}-${content.length - 1}/${content.length}`;
        response.writeHead(start > 0 ? 206 : 200, headers);
        if (starts.push(start) > (changes ? 1 : 4)) return response.end(content.subarray(start));
        response.write(isOld ? "x".repeat(10) : content.subarray(start, start + 10), () =>
          setTimeout(() => response.destroy(), 100),
        );
        return true;
      };
      assert.equal((await load(url)).info.fingerprint, fingerprint);
      assert.deepEqual(starts, changes ? [0, 10, 0] : [0, 10, 20, 30, 40]);
    }
  });

  describe("with other servers", () => {
    const NAMES = [
      "HF_ENDPOINT",
      "HF_TOKEN",
      "https_proxy",
      "no_proxy",
      "NO_PROXY",
      "npm_config_https_proxy",
      "npm_config_no_proxy",
    ];
    let other, earlier;
    beforeEach(async () => {
      earlier = NAMES.map((name) => [name, process.env[name]]);
      for (const name of NAMES) delete process.env[name];
      await once((other = createServer()).listen(0, "127.0.0.1"), "listening");
    });
    afterEach(() => {
      for (const [name, value] of earlier) {
        if (value === undefined) delete process.env[name];
        else process.env[name] = value;
      }
      other.close().closeAllConnections();
    });

    it("gives HF_TOKEN to the hub alone, and says what a refusal means", async () => {
      const hub = `http://127.0.0.1:${other.address().port}`;
      other.on("request", ({ url: path, headers }, response) =>
        response.writeHead(headers.authorization === "Bearer hf_right" ? 302 : 401, { location: origin + path }).end(),
      );
      const passedOn = [];
      intercept = ({ request }) => void passedOn.push(request.headers.authorization);
      Object.assign(process.env, { HF_ENDPOINT: hub, HF_TOKEN: "hf_wrong" });
      await assert.rejects(
        load(`${hub}/net/model.json`),
        ({ message }) => /private, gated/.test(message) && !message.includes("hf_wrong"),
      );
      process.env.HF_TOKEN = "hf_right";
      for (const address of [`${hub}/net/model.json`, url])
        assert.equal((await load(address)).info.fingerprint, fingerprint);
      assert.deepEqual(passedOn, Array(6).fill(undefined));
    });

    it("goes through the proxy for HTTPS", async () => {
      const tunnels = [];
      other.on("connect", (request, socket) => (tunnels.push(request.url), socket.end("HTTP/1.1 502 No\r\n\r\n")));
      Object.assign(process.env, { https_proxy: `http://127.0.0.1:${other.address().port}` });
      await assert.rejects(load(url.replace("http:", "https:")), /Cannot download/);
      assert.equal(tunnels[0], new URL(url).host);
    });

    it("speaks plainly to a proxy without a scheme, and spares the subdomains of NO_PROXY", () => {
      Object.assign(process.env, { https_proxy: "proxy:3128", no_proxy: "example.com, .example.org,example.net:8443" });
      const hosts = [
        "example.com",
        "cdn.example.com",
        "example.org",
        "example.net:8443",
        "example.net",
        "badexample.com",
      ];
      assert.deepEqual(
        hosts.map((host) => proxyFor(new URL(`https://${host}`))),
        ["", "", "", "", "http://proxy:3128", "http://proxy:3128"],
      );
    });
  });

  it("caches nothing of a model whose shard is always short, or missing", async () => {
    intercept = ({ file, content, response }) => file === "two.bin" && response.end(content.subarray(4));
    await assert.rejects(load(url), /lists 448 bytes of weights in one.bin, two.bin, but there are 444/);
    intercept = ({ file, response }) => file === "two.bin" && response.writeHead(404).end();
    await assert.rejects(load(url), { name: "InputError", message: /two.bin: the server answered HTTP 404/ });
    assert.deepEqual(cacheEntries(), []);
  });

  it("replaces a damaged cache entry, and does without a cache that it cannot write", async () => {
    await load(url);
    const entry = join(process.env.HEADSTART_CACHE, cacheEntries()[0]);
    truncateSync(entry, readFileSync(entry).length - 1);
    assert.equal((await load(url)).info.fingerprint, fingerprint);
    assert.equal(requests.length, 6);
    process.env.HEADSTART_CACHE = entry;
    const monitor = recordingMonitor();
    await load(url, monitor);
    assert.equal(monitor.ofType("notice")[0].code, "cache-unwritable");
  });

  it("leaves one whole entry when processes download at the same time", async () => {
    const module = JSON.stringify(new URL("../../dist/backbones/load.js", import.meta.url));
    const script = `import(${module}).then((m) => m.loadBackbone({ backbone: "${url}" }, { emit() {} }))`;
    await Promise.all([1, 2, 3].map(() => promisify(execFile)(process.execPath, ["-e", script])));
    assert.equal(cacheEntries().length, 1);
    requests = [];
    assert.equal((await load(url)).info.fingerprint, fingerprint);
    assert.deepEqual(requests, []);
  });

  it("refuses manifest paths that leave the model's folder", async () => {
    const local = join(scratchFolder(), "model.json");
    for (const shard of ["../one.bin", "a\\..\\..\\one.bin", "/one.bin", `${origin}/one.bin`]) {
      const json = readFileSync(path, "utf8").replace('"one.bin"', JSON.stringify(shard));
      intercept = ({ response }) => response.end(json);
      writeFileSync(local, json);
      for (const backbone of [url, local]) await assert.rejects(load(backbone), /outside its folder/);
    }
    assert.deepEqual([...new Set(requests)], ["/net/model.json"]);
  });

  it("takes the default from a mirror", async () => {
    process.env.HEADSTART_MODELS = origin;
    const isOffline = () => builtInBackbones().find(({ isDefault }) => isDefault).isAvailableOffline;
    assert.equal(isOffline(), false);
    const { info } = await load(undefined);
    assert.deepEqual([info.name, info.isFallback, isOffline()], ["mobilenet-v1-0.75", false, true]);
    assert.equal(requests[0], "/mobilenet-v1-0.75/model.json");
  });

  it("falls back to bundled after one request to a server that hangs", async () => {
    process.env.HEADSTART_MODELS = origin;
    intercept = () => true;
    const monitor = recordingMonitor();
    const { info } = await load(undefined, monitor);
    assert.deepEqual([info.name, info.isFallback, requests.length], ["bundled", true, 1]);
    const [{ code, message }] = monitor.ofType("notice");
    assert.equal(code, "fallback-backbone");
    assert.match(message, /less accurate \(0\.8\d+ against 0\.9\d+ .*sent nothing for 4 s/);
  });

  it("falls back where a mirror lacks the default, but not where it was named", async () => {
    process.env.HEADSTART_MODELS = scratchFolder();
    assert.equal((await load(undefined)).info.isFallback, true);
    await assert.rejects(load("mobilenet-v1-0.75"), /HEADSTART_MODELS mirror lacks/);
  });

  it("stops on an abort, without falling back", async () => {
    process.env.HEADSTART_MODELS = origin;
    const controller = new AbortController();
    intercept = () => !controller.abort();
    const monitor = recordingMonitor(controller.signal);
    await assert.rejects(load(undefined, monitor), { name: "AbortError" });
    assert.deepEqual(monitor.ofType("notice"), []);
  });
});
