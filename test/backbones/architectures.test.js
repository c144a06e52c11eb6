import assert from "node:assert/strict";
import { cpSync, readFileSync, renameSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { listLayers, loadBackbone, loadSpatialBackbone } from "../../dist/backbones/load.js";
import { GraphBuilder } from "../../dist/engine/graph/builder.js";
import { frozenScope } from "../../dist/engine/model.js";
import { encodeSafetensors, storedTensors } from "../../dist/io/safetensors.js";
import { scratchFolder } from "../support/folders.js";
import { recordingMonitor } from "../support/monitor.js";
import { distanceTo, referenceModel, REFERENCES } from "./references.js";

const load = (backbone, more) => loadBackbone({ backbone, ...more }, recordingMonitor());

/** A copy of a reference model, with other settings or weights. */
function changed(name, { config = {}, weights }) {
  const folder = scratchFolder();
  cpSync(referenceModel(name), folder, { recursive: true });
  const [configFile, weightsFile] = [join(folder, "config.json"), join(folder, "model.safetensors")];
  writeFileSync(configFile, JSON.stringify({ ...JSON.parse(readFileSync(configFile)), ...config }));
  if (!weights) return folder;
  const floats = [...storedTensors(readFileSync(weightsFile)).tensors].map(([key, { shape, floats }]) => [
    key,
    { shape, data: floats() },
  ]);
  const tensors = Object.fromEntries(floats.filter(([, { data }]) => data));
  weights(tensors);
  writeFileSync(weightsFile, encodeSafetensors(tensors));
  return folder;
}

describe("a model that transformers or timm wrote", () => {
  for (const [name, sizes] of Object.entries(REFERENCES)) {
    it(`gives that library's embedding at ${Object.keys(sizes).join(" and ")} pixels: ${name}`, async () => {
      for (const [side, expected] of Object.entries(sizes)) {
        const distance = await distanceTo(expected, referenceModel(name), Number(side));
        assert.ok(distance < 1e-4, `${distance} at ${side} pixels`);
      }
    });
  }

  it("lists its blocks, and is cut at a block or a stage by either library's name", async () => {
    const listed = await listLayers(referenceModel("dinov2"), recordingMonitor());
    assert.deepEqual(
      listed.map(({ name, shape, isDefault }) => `${name} ${shape}${isDefault ? " *" : ""}`),
      ["patch_embed 17,8", "blocks.0 17,8", "blocks.1 17,8", "norm 17,8", "norm[0] 8 *"],
    );
    for (const layer of ["layer2", "layer2.1", "encoder.stages.1"])
      assert.equal((await load(referenceModel("resnet-basic"), { layer })).info.layer, "layer2.1");
    assert.equal((await load(referenceModel("dinov2"), { layer: "last_hidden_state[0]" })).info.layer, "norm[0]");
    assert.equal((await load(referenceModel("clip"), { layer: "image_embeds" })).info.layer, "visual_projection[0]");
  });

  it("is prepared as timm's pretrained_cfg says", async () => {
    const { info } = await load(referenceModel("resnet18"));
    assert.deepEqual(
      [info.width, info.preprocess, info.framing],
      [224, "torch", { fit: "crop", share: 0.95, kernel: "cubic" }],
    );
  });

  it("gives three maps for segmentation: by stride, or else of patches, in whole patches", async () => {
    const sidesOf = async (name) => {
      const request = { backbone: referenceModel(name), width: 100, height: 64 };
      const { width, outputs } = (await loadSpatialBackbone(request, recordingMonitor())).info;
      return [width, ...Object.values(outputs).map((shape) => shape.slice(1).join("×"))];
    };
    assert.deepEqual(await sidesOf("resnet18"), [100, "8×13", "4×7", "2×4"]);
    assert.deepEqual(await sidesOf("dinov2-registers-swiglu"), [104, "8×13", "8×13", "8×13"]);
  });

  const extra = { shape: [2], data: new Float32Array(2) };
  const refusals = [
    ["an unknown architecture", "vit", { config: { model_type: "swin" } }, /architecture "swin".*torch\.onnx\.export/],
    ["a relative of a known one", "resnet18", { config: { architecture: "resnetaa50" } }, /architecture "resnetaa50"/],
    ["an unknown activation", "vit", { config: { hidden_act: "mish" } }, /sets "hidden_act" to "mish"/],
    ["an argument of timm", "resnet18", { config: { model_args: { output_stride: 8 } } }, /sets "output_stride" to 8/],
    ["another pooling", "vit_small_patch16_224", { config: { global_pool: "avg" } }, /sets "global_pool" to "avg"/],
    [
      "another model's configuration",
      "vit",
      { config: { num_hidden_layers: 3 } },
      /give 2 for "num_hidden_layers", and not 3/,
    ],
    [
      "a weight too many",
      "dinov2",
      { weights: (all) => (all["encoder.layer.0.gate"] = extra) },
      /no layer for: "encoder.layer.0.gate"/,
    ],
    ["a weight too few", "dinov2", { weights: (all) => delete all["layernorm.bias"] }, /lack "norm.bias"/],
    [
      "a missing bias",
      "dinov2",
      { weights: (all) => delete all["encoder.layer.1.mlp.fc1.bias"] },
      /lack "blocks.1.mlp.fc1.bias"/,
    ],
    [
      "a missing layer scale",
      "dinov2",
      { weights: (all) => delete all["encoder.layer.0.layer_scale1.lambda1"] },
      /lack "blocks.0.ls1.gamma"/,
    ],
    [
      "a turned matrix",
      "dinov2",
      { weights: (all) => all["encoder.layer.0.mlp.fc2.weight"].shape.reverse() },
      /fc2.(weight|bias)" as [\d×]+, where/,
    ],
  ];
  for (const [what, name, change, message] of refusals)
    it(`is refused for ${what}`, () => assert.rejects(load(changed(name, change)), { name: "InputError", message }));

  it("is refused where it is cut short, is a pickle, or gets too small an image", async () => {
    const folder = changed("vit", {});
    const file = join(folder, "model.safetensors");
    writeFileSync(file, readFileSync(file).subarray(0, -9));
    await assert.rejects(load(folder), /model\.safetensors: .* is cut short\. Copy or download it again/);
    renameSync(file, join(folder, "pytorch_model.bin"));
    for (const path of [folder, join(folder, "pytorch_model.bin"), "hf:a/b/pytorch_model.bin"])
      await assert.rejects(load(path), /Pickles .* are never read/);
    await assert.rejects(load(referenceModel("vit"), { imageSize: 4 }), /needs a larger image/);
  });
});

it("a trained network refuses a stored tensor of another shape", () => {
  const scope = frozenScope(new GraphBuilder(), { weight: { shape: [2, 3], data: new Float32Array(6) } });
  assert.throws(() => scope.parameter("weight", [3, 2]), /is 2×3, where 3×2 is needed/);
});
