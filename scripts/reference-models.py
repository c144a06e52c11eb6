"""Has transformers and timm write a small random model of each family and variant, with the embeddings that they give.

Usage: python scripts/reference-models.py OUT [NAME ...]. With names, it does so for those models on the hub instead.
The test of the same pixels is test/backbones/architectures.test.js.
"""
import base64
import copy
import json
import sys
from pathlib import Path

import timm
import torch
import transformers as hf
from timm.models._hub import save_for_hf
from timm.models.vgg import VGG

VIT = dict(hidden_size=8, num_hidden_layers=2, num_attention_heads=2, image_size=32, patch_size=8)
TOWER = dict(VIT, intermediate_size=12)
TEXT = dict(hidden_size=4, intermediate_size=4, num_hidden_layers=1, num_attention_heads=1, vocab_size=4,
            max_position_embeddings=4, bos_token_id=0, eos_token_id=1)
RESNET = dict(embedding_size=4, hidden_sizes=[4, 8, 8, 16], depths=[1, 2, 1, 1])
TIMM_VIT = dict(embed_dim=12, depth=2, num_heads=2, patch_size=8, img_size=32)
TIMM_RESNET = dict(layers=[1, 2, 1, 1], channels=[4, 4, 8, 8], stem_width=4)

FROM_TRANSFORMERS = {
    "vit": lambda: hf.ViTForImageClassification(hf.ViTConfig(**TOWER)),
    "vit-bare": lambda: hf.ViTModel(hf.ViTConfig(**{**TOWER, "qkv_bias": False, "hidden_act": "gelu_new"})),
    "deit": lambda: hf.DeiTForImageClassificationWithTeacher(hf.DeiTConfig(**TOWER)),
    "dinov2": lambda: hf.Dinov2Model(hf.Dinov2Config(**VIT)),
    "dinov2-registers-swiglu": lambda: hf.Dinov2WithRegistersModel(hf.Dinov2WithRegistersConfig(**VIT, use_swiglu_ffn=True)),
    "clip": lambda: hf.CLIPModel(hf.CLIPConfig(vision_config=TOWER, text_config=TEXT, projection_dim=6)),
    "clip-tower": lambda: hf.CLIPVisionModel(hf.CLIPVisionConfig(**TOWER)),
    "siglip": lambda: hf.SiglipModel(hf.SiglipConfig(vision_config=TOWER, text_config=TEXT)),
    "resnet-basic": lambda: hf.ResNetForImageClassification(hf.ResNetConfig(**RESNET, layer_type="basic")),
    "resnet-bottleneck": lambda: hf.ResNetModel(
        hf.ResNetConfig(**{**RESNET, "hidden_sizes": [16, 16, 32, 32]}, downsample_in_bottleneck=True, downsample_in_first_stage=True)),
    "convnext": lambda: hf.ConvNextForImageClassification(hf.ConvNextConfig(hidden_sizes=[4, 6, 8, 8], depths=[1, 1, 2, 1])),
}
FROM_TIMM = {
    "vit_small_patch16_224": TIMM_VIT,
    "deit_tiny_distilled_patch16_224": TIMM_VIT,
    "deit3_small_patch16_224": TIMM_VIT,
    "vit_giant_patch14_reg4_dinov2": TIMM_VIT,
    "vit_base_patch32_clip_quickgelu_224": TIMM_VIT,
    "vit_so400m_patch14_siglip_224": TIMM_VIT,
    "resnet18": TIMM_RESNET,
    "resnet50d": TIMM_RESNET,
    "resnext50_32x4d": dict(TIMM_RESNET, cardinality=2, base_width=32),
    "convnext_atto": dict(dims=[4, 6, 8, 8], depths=[1, 1, 2, 1]),
}
NARROWED = ["mobilenetv2_100", "mobilenetv3_large_100", "tf_mobilenetv3_small_100", "efficientnet_b0", "tf_efficientnet_lite0",
            "tf_efficientnetv2_b0"]
# The first module that is tuned, and how many blocks there are from it on.
TUNED = {
    "vit_small_patch16_224": ("blocks.1", 1),
    "deit_tiny_distilled_patch16_224": ("blocks.1", 1),
    "vit_giant_patch14_reg4_dinov2": ("blocks.0", 2),
    "vit_so400m_patch14_siglip_224": ("blocks.1", 1),
    "resnet18": ("layer3.0", 2),
    "resnet50d": ("layer4.0", 1),
    "resnext50_32x4d": ("layer4.0", 1),
    "convnext_atto": ("stages.3", 1),
    "tf_mobilenetv3_small_100": ("blocks.4.0", 4),
    "efficientnet_b0": ("blocks.5.0", 5),
    "vgg11_bn": ("features.15", 2),
}
# The first of each is the model's own, where it has one.
SIZES = {"transformer": [32, 56, 24], "convolutional": [64, 75], "vgg": [64, 260], "hub": [224, 160]}


def pixels(side):
    """[1, 3, side, side] in [-1, 1], by a rule that the test follows too."""
    y, x, channel = torch.meshgrid(torch.arange(side), torch.arange(side), torch.arange(3), indexing="ij")
    levels = (x * x // 16 + y * (channel + 2) + (x // 5) * (y // 7) * 29) % 256
    return (levels.permute(2, 0, 1)[None] / 127.5) - 1


def randomize(model):
    """Libraries start gains at 1 and biases at 0, which would hide a weight that is misread."""
    for name, tensor in model.state_dict().items():
        if not tensor.is_floating_point():
            continue
        is_gain = tensor.dim() == 1 and name.endswith(("weight", "gamma", "lambda1", "parameter", "running_var"))
        spread = (tensor[0].numel() ** -0.5 if name.endswith("weight") else 0.3) if tensor.dim() > 1 else 0.2
        tensor.copy_((torch.rand_like(tensor) + 0.5 if is_gain else torch.randn_like(tensor) * spread).bfloat16())
    return model.eval()


def embed_transformers(model, image):
    extra = {} if "dinov2" in model.config.model_type or not is_transformer(model) else dict(interpolate_pos_encoding=True)
    if hasattr(model, "get_image_features"):
        return model.get_image_features(image, **extra).pooler_output
    output = model.base_model(image, **extra)
    return output.last_hidden_state[:, 0] if model.config.model_type in ("vit", "deit") else output.pooler_output


def embed_timm(model, image):
    if hasattr(model, "set_input_size"):
        model = copy.deepcopy(model)
        model.set_input_size(img_size=image.shape[-2:])
    return model.forward_head(model.forward_features(image), pre_logits=True)


def is_transformer(model):
    return any("Attention" in type(module).__name__ for module in model.modules())


def embeddings(model, sizes):
    embed = embed_transformers if isinstance(model, hf.PreTrainedModel) else embed_timm
    return {side: [float(f"{value:.6g}") for value in embed(model, pixels(side)).flatten()] for side in sizes}


@torch.enable_grad()
def ten_steps(model, first, blocks):
    """AdamW on the modules from `first` on and a head from zero. Gives the losses, and then the first image's probabilities."""
    model, side = copy.deepcopy(model), 32 if is_transformer(model) else 64
    images = torch.cat([pixels(side).roll(5 * image, 3).roll(image, 1) for image in range(4)])
    names = [name for name, _ in model.named_modules()]
    tail = [model.get_submodule(name) for name in names[names.index(first) :]]
    # What the first tuned block reads is stored as float16. The test gets these very values, since one that is rounded
    # the other way would grow over the steps.
    maps = []
    tail[0].register_forward_pre_hook(lambda _, inputs: maps.append(inputs[0].half()) or maps[-1].float())
    embed = lambda batch: model.forward_head(model.forward_features(batch), pre_logits=True)
    head = torch.nn.Linear(embed(images).shape[1], 2)
    head.weight.data.zero_(), head.bias.data.zero_()
    own = [parameter for module in tail for parameter in module.parameters(recurse=False)]
    groups = [{"params": [one for one in some if (one.dim() > 1) == decays], "lr": rate, "weight_decay": 0.1 * decays}
              for some, rate in [(own, 0.002), (list(head.parameters()), 0.02)] for decays in (True, False)]
    optimizer, losses = torch.optim.AdamW(groups, eps=1e-7), []
    for module in tail:
        module.training = True
    for _ in range(10):
        optimizer.zero_grad()
        losses.append(torch.nn.functional.cross_entropy(head(embed(images)), torch.tensor([0, 1, 1, 1])))
        losses[-1].backward()
        optimizer.step()
    model.eval()
    rounded = lambda values: [round(value.item(), 6) for value in values]
    return {"blocks": blocks, "side": side, "maps": base64.b64encode(maps[0].detach().numpy().tobytes()).decode(), "losses": rounded(losses), "probabilities": rounded(head(embed(images))[0].softmax(0))}


def small_timm(name, arguments):
    if name not in NARROWED:
        return timm.create_model(name, num_classes=2, **arguments)
    # These take no argument for their width.
    timm.models.efficientnet.round_channels = timm.models.mobilenetv3.round_channels = lambda count, *_, **__: max(3, count // 20 + 2)
    model = timm.create_model(name, num_classes=2)
    model.conv_head = torch.nn.Conv2d(model.conv_head.in_channels, 16, 1, bias=model.conv_head.bias is not None)
    model.classifier = torch.nn.Linear(16, 2)
    if hasattr(model, "bn2"):
        model.bn2, activation = type(model.bn2)(16, eps=model.bn2.eps), model.bn2.act
        model.bn2.act = activation
    return model


def small_vgg(name):
    model = VGG([4, "M", 4, "M", 4, 4, "M", 4, "M", 4, "M"], 2, norm_layer=torch.nn.BatchNorm2d if "bn" in name else None, mlp_ratio=1 / 512)
    model.pre_logits.fc2, model.head.fc = torch.nn.Conv2d(8, 16, 1), torch.nn.Linear(16, 2)
    model.pretrained_cfg = {**timm.get_pretrained_cfg(name).to_dict(), "architecture": name}
    return model


@torch.no_grad()
def main(out, *names):
    out, expected, tuned = Path(out), {}, {}
    out.mkdir(parents=True, exist_ok=True)
    for name in names:
        model = timm.create_model(f"hf-hub:{name}", pretrained=True) if name.startswith("timm/") else hf.AutoModel.from_pretrained(name)
        expected[name] = embeddings(model.eval(), SIZES["hub"])
    for name in [] if names else [*FROM_TRANSFORMERS, *FROM_TIMM, *NARROWED, "vgg11", "vgg11_bn"]:
        torch.manual_seed(0)
        is_vgg, arguments = name.startswith("vgg"), FROM_TIMM.get(name, {})
        model = randomize(FROM_TRANSFORMERS[name]() if name in FROM_TRANSFORMERS else small_vgg(name) if is_vgg else small_timm(name, arguments))
        expected[name] = embeddings(model, SIZES["vgg" if is_vgg else "transformer" if is_transformer(model) else "convolutional"])
        if name in TUNED:
            tuned[name] = ten_steps(model, *TUNED[name])
        # The weights are whole bfloat16 values, so each of these holds them nearly or fully.
        model.to({"vit": torch.float32, "dinov2": torch.float16}.get(name, torch.bfloat16))
        if name in FROM_TRANSFORMERS:
            model.save_pretrained(out / name, **({"max_shard_size": "2KB"} if name == "deit" else {}))
        else:
            save_for_hf(model, out / name, model_args=arguments, safe_serialization=True)
    (out / ("hub.json" if names else "expected.json")).write_text(json.dumps(expected, separators=(",", ":")) + "\n")
    if tuned:
        (out / "tuned.json").write_text(json.dumps(tuned, separators=(",", ":")) + "\n")


if __name__ == "__main__":
    main(*sys.argv[1:])
