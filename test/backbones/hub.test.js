import assert from "node:assert/strict";
import { once } from "node:events";
import { cpSync, existsSync, readFileSync } from "node:fs";
import { createServer } from "node:http";
import { join } from "node:path";
import { loadBackbone } from "../../dist/backbones/load.js";
import { decodeImage } from "../../dist/data/images/decode.js";
import { scratchFolder, sharedPath } from "../support/folders.js";
import { picture, writeTree } from "../support/images.js";
import { recordingMonitor } from "../support/monitor.js";
import { referenceModel } from "./references.js";

const load = (backbone, more) => loadBackbone({ backbone, ...more }, recordingMonitor());

describe("a model in the layout of the Hugging Face hub", () => {
  const { HEADSTART_CACHE, HF_ENDPOINT } = process.env;
  let model, repository, server, requests, intercept;
  const folderWith = (config) =>
    writeTree(scratchFolder(), { "onnx/model.onnx": model, "preprocessor_config.json": JSON.stringify(config) });
  const CONFIG = {
    size: { shortest_edge: 256 },
    crop_size: { height: 224, width: 224 },
    resample: 3,
    image_mean: [0.5, 0.5, 0.5],
    image_std: [0.5, 0.5, 0.5],
  };

  before(function () {
    model = readFileSync(sharedPath(this, "models/quirks/vit-two-outputs.onnx"));
    repository = folderWith(CONFIG);
  });
  beforeEach(async () => {
    [requests, intercept] = [[], () => false];
    server = createServer((request, response) => {
      const count = requests.filter((seen) => seen === request.url).length;
      requests.push(request.url);
      const [, file] = /^\/(?:cdn|[^/]+\/[^/]+\/resolve\/[^/]+)\/(.*)/.exec(request.url);
      if (intercept({ file, count, request, response })) return;
      if (!existsSync(join(repository, file))) return response.writeHead(404).end();
      if (!request.url.startsWith("/cdn")) return response.writeHead(302, { location: `/cdn/${file}` }).end();
      const [content, start] = [readFileSync(join(repository, file)), Number(/\d+/.exec(request.headers.range ?? "0"))];
      const range = start > 0 && { "content-range": `bytes ${start}-${content.length - 1}/${content.length}` };
      response.writeHead(range ? 206 : 200, { etag: '"1"', "content-length": content.length - start, ...range });
      if (count === 0 && file.endsWith(".onnx"))
        response.write(content.subarray(0, 9999), () => setTimeout(() => response.destroy(), 50));
      else response.end(content.subarray(start));
    });
    await once(server.listen(0, "127.0.0.1"), "listening");
    Object.assign(process.env, {
      HEADSTART_CACHE: scratchFolder(),
      HF_ENDPOINT: `http://127.0.0.1:${server.address().port}/`,
    });
  });
  afterEach(() => {
    Object.assign(process.env, { HEADSTART_CACHE, HF_ENDPOINT });
    server.close().closeAllConnections();
  });

  it("comes through redirects, throttling and a broken transfer as it is in its folder, and then from the cache", async () => {
    intercept = ({ count, request, response }) =>
      count === 0 && request.url.includes("resolve") && response.writeHead(429, { "retry-after": "0" }).end();
    const { info } = await load("hf:someone/net");
    assert.deepEqual({ ...info, name: repository }, (await load(repository)).info);
    assert.deepEqual([info.preprocess, info.framing], ["tf", { fit: "crop", share: 0.875, kernel: "cubic" }]);
    assert.ok(requests.includes("/someone/net/resolve/main/onnx/model.onnx"));
    requests = [];
    assert.deepEqual([(await load("hf:someone/net")).info, requests], [info, []]);
  });

  it("asks for a named backbone at its pinned revision", async () => {
    repository = referenceModel("dinov2");
    await load("dinov2-small").finally(() => (repository = folderWith(CONFIG)));
    assert.ok(
      requests.includes("/facebook/dinov2-small/resolve/ed25f3a31f01632728cabb09d1542f84ab7b0056/model.safetensors"),
    );
  });

  it("takes a pasted address of the page or of a file, and a pull request", async () => {
    const { fingerprint } = (await load(repository)).info;
    const page = "https://huggingface.co/someone/net";
    for (const end of ["", "/tree/main", "/blob/main/onnx/model.onnx", "/resolve/main/onnx/model.onnx?download=true"])
      assert.equal((await load(page + end)).info.fingerprint, fingerprint, end);
    await load("hf:someone/net@refs/pr/3");
    assert.ok(requests.includes("/someone/net/resolve/refs%2Fpr%2F3/onnx/model.onnx"));
  });

  it("names a wrong revision, and refuses an unknown architecture or a huge file without fetching it", async () => {
    intercept = ({ response }) => response.writeHead(404, { "x-error-code": "RevisionNotFound" }).end();
    await assert.rejects(load("hf:someone/net@v9"), /someone\/net has no revision "v9"/);
    intercept = ({ file, response }) =>
      file.endsWith(".onnx") && !response.writeHead(200, { "content-length": 3e9 }).flushHeaders();
    await assert.rejects(load("hf:someone/huge"), /takes 3.0 GB, and a backbone can have 2 GB/);
    intercept = ({ file, response }) =>
      file === "config.json" ? response.end('{"model_type":"swin"}') : response.writeHead(404).end();
    await assert.rejects(load("hf:someone/swin"), /architecture "swin"/);
    assert.ok(!requests.some((url) => url.endsWith(".safetensors")));
  });

  it("waits as long as RateLimit says", async () => {
    intercept = ({ response }) => response.writeHead(429, { ratelimit: '"resolvers";r=0;t=4000' }).end();
    await assert.rejects(load("hf:someone/net"), /limiting requests/);
    assert.equal(requests.length, 1);
  });

  describe("beside the hub's own client", () => {
    const { HF_HOME } = process.env;
    const [commit, cached] = ["a".repeat(40), "hub/models--someone--net"];
    const withSnapshot = (name) => {
      process.env.HF_HOME = writeTree(scratchFolder(), { [`${cached}/refs/main`]: commit, token: "hf_saved\n" });
      cpSync(referenceModel(name), join(process.env.HF_HOME, cached, "snapshots", commit), { recursive: true });
    };
    afterEach(() => {
      process.env.HF_HOME = HF_HOME;
      delete process.env.HF_HUB_OFFLINE;
    });

    it("takes a model from its cache without a request", async () => {
      withSnapshot("resnet18");
      assert.equal(
        (await load("hf:someone/net")).info.fingerprint,
        (await load(referenceModel("resnet18"))).info.fingerprint,
      );
      assert.deepEqual(requests, []);
    });

    it("fetches only the configuration that its cache lacks, with its token", async () => {
      withSnapshot("dinov2");
      const tokens = new Set();
      intercept = ({ file, request, response }) => (
        tokens.add(request.headers.authorization),
        file.endsWith(".onnx") && response.writeHead(404).end()
      );
      assert.equal((await load("hf:someone/net")).info.preprocess, "tf");
      assert.deepEqual(
        [[...tokens], requests.filter((url) => url.endsWith(".safetensors"))],
        [["Bearer hf_saved"], []],
      );
    });

    it("asks for nothing under HF_HUB_OFFLINE", async () => {
      withSnapshot("dinov2");
      process.env.HF_HUB_OFFLINE = "1";
      await load("hf:someone/net");
      await assert.rejects(load("hf:someone/other"), /HF_HUB_OFFLINE is set/);
      assert.deepEqual(requests, []);
    });
  });

  it("passes over another program's config.json", async () => {
    await load(
      writeTree(scratchFolder(), { "net.onnx": model, "config.json": '{"architecture":"net","input_size":224}' }),
    );
  });

  it("reads processor_config.json", async () => {
    const files = { "model.onnx": model, "processor_config.json": JSON.stringify({ image_processor: CONFIG }) };
    assert.equal(
      (await load(writeTree(scratchFolder(), files))).info.fingerprint,
      (await load(repository)).info.fingerprint,
    );
  });

  it("fails where the configuration does not arrive, and does not guess", async () => {
    intercept = ({ file, response }) => file.endsWith(".json") && response.writeHead(500).end();
    await assert.rejects(load("hf:someone/net"), /Cannot download .*processor_config.json/);
  });

  it("says what is wrong with a name, a repository or a configuration", async () => {
    await assert.rejects(load("hf:net"), /not of the form hf:<owner>\/<name>/);
    await assert.rejects(load("someone/net"), /write hf:someone\/net/);
    await assert.rejects(load("hf:someone/net@v2/other.onnx"), /resolve\/v2\/ holds no other.onnx/);
    await assert.rejects(load(folderWith({ size: "big" })), /preprocessor_config.json: size is not understood/);
  });

  const IMAGENET = { image_mean: [0.485, 0.456, 0.406], image_std: [0.229, 0.224, 0.225] };
  for (const [kind, config, expected] of [
    ["ViT", { size: 224, ...IMAGENET }, ["torch", undefined]],
    ["CLIP", { size: 224, crop_size: 224, do_center_crop: true, ...IMAGENET }, ["torch", { fit: "crop" }]],
    [
      "DeiT",
      { size: { height: 256, width: 256 }, crop_size: 224, ...IMAGENET },
      ["torch", { fit: "stretch", share: 0.875 }],
    ],
    ["ConvNeXt", { size: { shortest_edge: 224 }, crop_pct: 0.9, ...IMAGENET }, ["torch", { fit: "crop", share: 0.9 }]],
    ["MobileViT", { size: 224, do_flip_channel_order: true }, ["raw bgr mean=0,0,0 std=255,255,255", undefined]],
    ["an older MobileViT", { do_flip_channels: true }, ["raw bgr mean=0,0,0 std=255,255,255", undefined]],
    [
      "a MobileViT that lists means",
      { image_processor_type: "MobileViTImageProcessor", ...IMAGENET },
      ["raw bgr mean=0,0,0 std=255,255,255", undefined],
    ],
    ["a crop alone", { crop_size: 224, do_center_crop: true, ...IMAGENET }, ["torch", { fit: "crop" }]],
    ["no scaling", { size: 224, do_rescale: false, do_normalize: false, ...IMAGENET }, ["raw", undefined]],
  ]) {
    it(`reads a configuration like that of ${kind}`, async () => {
      const { info } = await load(folderWith(config));
      assert.deepEqual([info.preprocess, info.framing], expected);
    });
  }

  it("lets flags win over the configuration", async () => {
    const { info } = await load(repository, { fit: "pad", preprocess: "unit" });
    assert.deepEqual([info.preprocess, info.framing], ["unit", { fit: "pad" }]);
    assert.equal((await load(repository, { fit: "stretch" })).info.framing, undefined);
    assert.equal((await load(folderWith({ size: "big" }), { preprocess: "unit" })).info.preprocess, "unit");
  });

  it("finds the configuration of a model in a subfolder", async () => {
    writeTree(repository, {
      "small/onnx/model.onnx": model,
      "small/preprocessor_config.json": JSON.stringify({ do_rescale: false }),
    });
    assert.equal((await load("hf:someone/net/small/onnx/model.onnx")).info.preprocess, "raw");
  });

  it("does not scale twice where the graph scales, whatever a configuration beside it says", async function () {
    const own = readFileSync(sharedPath(this, "models/quirks/scales-itself.onnx"));
    assert.equal((await load(writeTree(folderWith(CONFIG), { "onnx/model.onnx": own }))).info.preprocess, "raw");
  });
});

describe("framing an image", () => {
  // Twelve columns, whose red tells them apart, and six rows.
  const redsOf = async (framing, side) => {
    const file = await picture(12, 6, (x) => [10 + 20 * x, 0, 0])
      .png()
      .toBuffer();
    const pixels = await decodeImage(file, { width: side, height: side, framing });
    return Array.from({ length: side }, (_, y) => Array.from({ length: side }, (_, x) => pixels[3 * (y * side + x)]));
  };

  it("crops to the centre, with a margin if asked", async () => {
    assert.deepEqual((await redsOf({ fit: "crop" }, 6))[0], [70, 90, 110, 130, 150, 170]);
    assert.deepEqual((await redsOf({ fit: "crop", share: 4 / 6 }, 4))[0], [90, 110, 130, 150]);
  });

  it("pads with black", async () => {
    const rows = await redsOf({ fit: "pad" }, 12);
    assert.deepEqual(
      rows.map((row) => row[11]),
      [0, 0, 0, 230, 230, 230, 230, 230, 230, 0, 0, 0],
    );
  });
});
