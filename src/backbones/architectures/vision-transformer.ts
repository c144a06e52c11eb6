// ViT (Dosovitskiy et al. 2021), with what DeiT, DINOv2 and the image towers of CLIP and SigLIP add to it.
import * as z from "zod";
import { add, multiply, reshape, transpose } from "../../engine/graph/arithmetic.js";
import { batchedProduct } from "../../engine/graph/batched-product.js";
import { activate } from "../../engine/graph/nonlinearities.js";
import type { Size } from "../../engine/graph/tensor.js";
import { attend, equalParts } from "../../engine/graph/tokens.js";
import { ANY_BATCH, constant, node, type Value } from "../../engine/graph/value.js";
import { CLASS_TOKEN } from "../backbone.js";
import {
  type Architecture,
  type Block,
  type Description,
  indices,
  type Layers,
  type Nonlinearity,
} from "./architecture.js";
import { resizeGrid } from "./position-embeddings.js";
import type { Settings } from "./settings.js";
import type { Renaming, Weights } from "./weights.js";

interface Variant {
  heads: number;
  epsilon: number;
  nonlinearity: Nonlinearity | "swiglu";
  /** How position embeddings are resized, and the image size that they may be for. */
  antialias: boolean;
  size: Size | undefined;
  /** Whether a distillation token is averaged with the class token. */
  averagesTokens?: boolean;
  depth?: number;
}

const EXTRA_TOKENS = ["cls_token", "dist_token", "reg_token"];
const TAPS = 4;

function transformer(weights: Weights, variant: Variant): Architecture {
  const { heads, epsilon, nonlinearity } = variant;
  const [width = 0, , side = 1] = weights.shapeOf("patch_embed.proj.weight");
  const depth = weights.count("blocks.");
  weights.expect("num_hidden_layers", variant.depth, depth);
  weights.expect("the channels that its heads leave over", 0, width % heads);
  const extras = EXTRA_TOKENS.filter((name) => weights.has(name)).map((name) => ({
    name,
    count: weights.shapeOf(name).at(-2) ?? 1,
  }));
  const extraTokens = extras.reduce((sum, { count }) => sum + count, 0);

  /** What is added to each token: its position's embedding, and for a token that is no patch, all of it. */
  function offsets(grid: Size): Float32Array {
    const rows = weights.shapeOf("pos_embed").at(-2) ?? 0;
    const positions = weights.read("pos_embed", [rows, width]);
    const stated = variant.size && {
      width: Math.floor(variant.size.width / side),
      height: Math.floor(variant.size.height / side),
    };
    const leftBy = (size: Size) => rows - size.width * size.height;
    const square = { width: Math.floor(Math.sqrt(rows)), height: Math.floor(Math.sqrt(rows)) };
    const own = stated && leftBy(stated) >= 0 && leftBy(stated) <= extraTokens ? stated : square;
    weights.expect("the positions that are no patch's", Math.min(extraTokens, leftBy(own)), leftBy(own));
    const result = new Float32Array((extraTokens + grid.width * grid.height) * width);
    let end = 0;
    for (const { name, count } of extras)
      result.set(weights.read(name, [count, width]), (end += count * width) - count * width);
    for (let at = 0; at < leftBy(own) * width; at++) result[at]! += positions[at]!;
    result.set(resizeGrid(positions.subarray(leftBy(own) * width), own, grid, variant.antialias), end);
    return result;
  }

  function embed(image: Value, layers: Layers): Value {
    const maps = layers.convolution("patch_embed.proj", image, { stride: side, padding: 0 });
    const grid = { height: maps.shape[2]!, width: maps.shape[3]! };
    const patches = transpose(reshape(maps, [ANY_BATCH, width, grid.width * grid.height]), [0, 2, 1]);
    const shape = patches.shape.with(1, extraTokens + patches.shape[1]!);
    const padded = node("Pad", [patches, image.graph.integers([0, extraTokens, 0, 0, 0, 0])], { shape });
    const tokens = add(padded, constant(image.graph, offsets(grid), shape.slice(1)));
    return weights.has("norm_pre") ? layers.layerNorm("norm_pre", tokens, epsilon) : tokens;
  }

  function mlp(name: string, tokens: Value, layers: Layers, scale?: string): Value {
    const hidden = layers.linear(`${name}.fc1`, tokens);
    if (nonlinearity !== "swiglu") return layers.linear(`${name}.fc2`, activate(nonlinearity, hidden), scale);
    const [gate, value] = equalParts(hidden, 2) as [Value, Value];
    return layers.linear(`${name}.fc2`, multiply(activate("silu", gate), value), scale);
  }

  function encode(name: string, tokens: Value, layers: Layers): Value {
    const projected = layers.linear(`${name}.attn.qkv`, layers.layerNorm(`${name}.norm1`, tokens, epsilon));
    weights.expect("the width of queries, keys and values", 3 * width, projected.shape[2]!);
    const attended = attend(...(equalParts(projected, 3) as [Value, Value, Value]), heads);
    const mixed = add(tokens, layers.linear(`${name}.attn.proj`, attended, `${name}.ls1.gamma`));
    return add(
      mixed,
      mlp(`${name}.mlp`, layers.layerNorm(`${name}.norm2`, mixed, epsilon), layers, `${name}.ls2.gamma`),
    );
  }

  /** SigLIP has no class token. One learned query attends to the patches instead. */
  function attentionPool(tokens: Value, layers: Layers): Value {
    const probe = layers.token("attn_pool.latent", tokens);
    const isStacked = weights.has("attn_pool.qkv");
    const project = (name: string, rows: Value, count: number) =>
      equalParts(layers.linear(`attn_pool.${name}`, rows), count);
    const [query] = isStacked ? project("qkv", probe, 3) : project("q", probe, 1);
    const [keys, values] = isStacked ? project("qkv", tokens, 3).slice(1) : project("kv", tokens, 2);
    const pooled = layers.linear("attn_pool.proj", attend(query!, keys!, values!, heads));
    return add(pooled, mlp("attn_pool.mlp", layers.layerNorm("attn_pool.norm", pooled, epsilon), layers));
  }

  const meanOfTwo = (tokens: Value) =>
    batchedProduct(
      constant(tokens.graph, new Float32Array(tokens.shape[1]!).fill(0.5, 0, 2), [1, tokens.shape[1]!]),
      tokens,
    );

  const encoder = indices(depth).map((index): Block => ({
    name: `blocks.${index}`,
    aliases: [`encoder.layer.${index}`, `encoder.layers.${index}`],
    kind: "transformer block",
    run: (tokens, layers) => encode(`blocks.${index}`, tokens, layers),
  }));
  const blocks: Block[] = [
    { name: "patch_embed", aliases: ["embeddings"], kind: "patches", run: embed },
    ...encoder,
    {
      name: "norm",
      aliases: ["layernorm", "last_hidden_state"],
      kind: "layer norm",
      run: (tokens, layers) => layers.layerNorm("norm", tokens, epsilon),
    },
  ];
  if (weights.has("attn_pool"))
    blocks.push({ name: "attn_pool", aliases: ["pooler_output"], kind: "attention pool", run: attentionPool });
  else if (variant.averagesTokens) blocks.push({ name: "pool", kind: "mean of two tokens", run: meanOfTwo });
  // Every token is projected, so that a heat map can compare them with the class token.
  else if (weights.has("visual_projection"))
    blocks.push({
      name: "visual_projection",
      kind: "dense",
      run: (tokens, layers) => layers.linear("visual_projection", tokens),
    });

  const isPooled = weights.has("attn_pool") || variant.averagesTokens || extraTokens === 0;
  const inner = indices(TAPS - 1).flatMap((tap) => encoder[Math.floor(((tap + 1) * depth) / TAPS) - 1]?.name ?? []);
  return {
    blocks,
    firstLayer: "patch_embed.proj",
    embedding: blocks.at(-1)!.name + (isPooled ? "" : CLASS_TOKEN),
    taps: [...new Set(inner), "norm"],
    patches: { side, extraTokens },
  };
}

const FROM_TRANSFORMERS: Renaming[] = [
  [/^(vit|deit|dinov2|dinov2_with_registers|vision_model)\./, ""],
  [/^embeddings\.(patch_embeddings\.projection|patch_embedding)/, "patch_embed.proj"],
  [/^embeddings\.(position_embeddings|position_embedding\.weight)/, "pos_embed"],
  [/^embeddings\.(cls_token|class_embedding)/, "cls_token"],
  [/^embeddings\.distillation_token/, "dist_token"],
  [/^embeddings\.register_tokens/, "reg_token"],
  [/^pre_layrnorm/, "norm_pre"],
  [/^(post_)?layernorm/, "norm"],
  [/^(encoder\.)?layers?\./, "blocks."],
  [/\.(layernorm_before|layer_norm1)/, ".norm1"],
  [/\.(layernorm_after|layer_norm2)/, ".norm2"],
  [
    /\.(?:attention\.attention|attention|self_attn)\.(q|k|v)(?:uery|ey|alue|_proj)\.(\w+)/,
    (_, role, part) => `.attn.qkv.${part}#${"qkv".indexOf(role)}`,
  ],
  [/\.(attention\.output\.dense|attention\.o_proj|self_attn\.out_proj)/, ".attn.proj"],
  [/\.(intermediate\.dense|mlp\.weights_in)/, ".mlp.fc1"],
  [/\.(output\.dense|mlp\.weights_out)/, ".mlp.fc2"],
  [/\.layer_scale(\d)\.lambda1/, ".ls$1.gamma"],
  [/^head\./, "attn_pool."],
  [/\.probe$/, ".latent"],
  [/\.attention\.in_proj_/, ".qkv."],
  [/\.attention\.out_proj/, ".proj"],
  [/^attn_pool\.layernorm/, "attn_pool.norm"],
];
// A ViT's pooler is one dense layer that its classifier never reads.
const UNNEEDED =
  /^(head|head_dist|(cls_|distillation_)?classifier|pooler|decoder|text_\w+|logit_\w+|(embeddings\.)?mask_token)(\.|$)/;

const CLIP = "unit mean=0.48145466,0.4578275,0.40821073 std=0.26862954,0.26130258,0.27577711";
/** What transformers takes where a configuration is silent. */
const KINDS: Record<string, { epsilon: number; activation: string; preprocess: string }> = {
  vit: { epsilon: 1e-12, activation: "gelu", preprocess: "tf" },
  deit: { epsilon: 1e-12, activation: "gelu", preprocess: "torch" },
  dinov2: { epsilon: 1e-6, activation: "gelu", preprocess: "torch" },
  clip: { epsilon: 1e-5, activation: "quick_gelu", preprocess: CLIP },
  siglip: { epsilon: 1e-6, activation: "gelu_pytorch_tanh", preprocess: "tf" },
};

const side = z.int().min(1);
const sizeSchema = z
  .union([side.transform((length) => [length, length]), z.array(side).min(2).max(3)])
  .transform((sides): Size | undefined => ({ height: sides.at(-2)!, width: sides.at(-1)! }));

function fromTransformers(whole: Settings, type: string): Description | undefined {
  const kind = /^(vit|deit|dinov2|clip|siglip)(_with_registers|_vision_model)?$/.exec(type)?.[1];
  if (!kind) return undefined;
  const { epsilon, activation, preprocess } = KINDS[kind]!;
  const settings = type === "clip" || type === "siglip" ? whole.section("vision_config") : whole;
  const variant: Variant = {
    heads: settings.count("num_attention_heads", 12),
    depth: settings.count("num_hidden_layers", 12),
    epsilon: settings.epsilon("layer_norm_eps", epsilon),
    nonlinearity: settings.flag("use_swiglu_ffn") ? "swiglu" : settings.nonlinearity("hidden_act", activation),
    antialias: type === "dinov2_with_registers",
    size: settings.get("image_size", sizeSchema, undefined),
  };
  // DINOv2's configuration has the size of its last training, 518 pixels, and its processor has 224.
  const usual = { size: kind === "dinov2" && (variant.size?.width ?? 0) > 224 ? undefined : variant.size, preprocess };
  return { renamings: FROM_TRANSFORMERS, unneeded: UNNEEDED, usual, build: (weights) => transformer(weights, variant) };
}

const TIMM_NAME =
  /^(?:vit|deit3?)_([a-z\d]+)(_distilled)?_patch\d+_(?:(?:reg4_)?(dinov2)|(clip_(?:quickgelu_)?|siglip_)?\d+)$/;
const TIMM_HEADS: Record<string, number> = {
  tiny: 3,
  xsmall: 4,
  small: 6,
  medium: 8,
  betwixt: 10,
  base: 12,
  large: 16,
  so400m: 16,
  huge: 16,
};
/** The models that came with SigLIP 2. */
const TIMM_TANH = /(base_patch32|so400m_patch16)_siglip|large_patch16_siglip_512/;
const SHOWN_BY_WEIGHTS = [
  "embed_dim",
  "depth",
  "patch_size",
  "mlp_ratio",
  "qkv_bias",
  "init_values",
  "reg_tokens",
  "no_embed_class",
  "dynamic_img_size",
];

function fromTimm(settings: Settings, name: string): Description | undefined {
  const [, scale = "", distilled, dinov2, tower = ""] = TIMM_NAME.exec(name) ?? [];
  const isGiant = dinov2 !== undefined && scale === "giant";
  if (!isGiant && !Object.hasOwn(TIMM_HEADS, scale)) return undefined;
  const given = settings.timmArguments(
    [...SHOWN_BY_WEIGHTS, "num_heads", "img_size"],
    tower === "siglip_" ? "map" : "token",
  );
  const usual = TIMM_TANH.test(name) ? "geluTanh" : tower.includes("quickgelu") ? "quickGelu" : "gelu";
  const variant: Variant = {
    heads: given.count("num_heads", TIMM_HEADS[scale] ?? 24),
    epsilon: tower.startsWith("clip") ? 1e-5 : 1e-6,
    nonlinearity: isGiant ? "swiglu" : usual,
    antialias: true,
    size: given.get(
      "img_size",
      sizeSchema,
      settings.section("pretrained_cfg").get("input_size", sizeSchema, undefined),
    ),
    averagesTokens: distilled !== undefined,
  };
  return {
    renamings: [],
    unneeded: UNNEEDED,
    usual: { size: variant.size, preprocess: "tf" },
    build: (weights) => transformer(weights, variant),
  };
}

export function visionTransformer(settings: Settings): Description | undefined {
  return settings.timm ? fromTimm(settings, settings.timm) : fromTransformers(settings, settings.type ?? "");
}
