"""Tunes blocks 7 to 13 of a TF.js MobileNet v1 on one PyTorch thread, and prints the test accuracy.

It caches the frozen blocks' output for four views of each image, starts from a fitted probe, and keeps batch norm live.
usage: fine-tune.py DATA MODEL
"""
import json
import math
import sys
from pathlib import Path

import numpy as np
import torch
from PIL import Image
from torch import nn
from torch.nn import functional
from torchvision.datasets import ImageFolder

SIDE, FIRST_TUNED, VIEWS, EPOCHS, BATCH, RATE = 128, 7, 4, 8, 32, 1e-3


def read_weights(folder):
    for group in json.loads((folder / "model.json").read_text())["weightsManifest"]:
        flat = torch.frombuffer(bytearray().join((folder / path).read_bytes() for path in group["paths"]), dtype=torch.float32)
        specs = group["weights"]
        for spec, part in zip(specs, flat.split([math.prod(spec["shape"]) for spec in specs])):
            yield spec["name"], part.view(spec["shape"])


def layer(weights, name, stride):
    is_depthwise = "_dw_" in name
    kernel = weights[name + ("/depthwise_kernel" if is_depthwise else "/kernel")]
    side, _, inputs, outputs = kernel.shape
    outputs = inputs if is_depthwise else outputs
    convolution = nn.Conv2d(inputs, outputs, side, stride, side // 2 if stride == 1 else 0, groups=inputs if is_depthwise else 1, bias=False)
    convolution.load_state_dict({"weight": kernel.permute((2, 3, 0, 1) if is_depthwise else (3, 2, 0, 1))})
    norm = nn.BatchNorm2d(outputs, eps=1e-3)
    names = {"weight": "gamma", "bias": "beta", "running_mean": "moving_mean", "running_var": "moving_variance"}
    norm.load_state_dict({ours: weights[f"{name}_bn/{theirs}"] for ours, theirs in names.items()}, strict=False)
    return nn.Sequential(nn.ZeroPad2d((0, 1, 0, 1)) if stride == 2 else nn.Identity(), convolution, norm, nn.ReLU6(inplace=True))


def load(folder):
    dataset = ImageFolder(folder, lambda image: np.asarray(image.resize((SIDE, SIDE), Image.LANCZOS)))
    return torch.from_numpy(np.stack([pixels for pixels, _ in dataset])).permute(0, 3, 1, 2), torch.tensor(dataset.targets)


def augmented(images):
    low, high = torch.tensor([[0.8, -0.15, -0.1, -0.1, -0.4], [1.05, 0.15, 0.1, 0.1, 0.4]])
    zoom, turn, across, down, gain = (low + (high - low) * torch.rand(len(images), 5)).T
    along, aside = zoom * turn.cos(), zoom * turn.sin()
    placing = torch.stack([along, -aside, across, aside, along, down]).T.reshape(-1, 2, 3)
    moved = functional.grid_sample(images, functional.affine_grid(placing, images.shape, False), "bilinear", "border", False)
    return (moved * gain.exp()[:, None, None, None]).clamp(max=255)


@torch.no_grad()
def in_batches(function, rows):
    return torch.cat([function(batch) for batch in rows.split(16)])


torch.set_num_threads(1)
torch.manual_seed(0)
data, pretrained = Path(sys.argv[1]), dict(read_weights(Path(sys.argv[2])))
layers = [layer(pretrained, "conv1", 2)]
for block in range(1, 14):
    layers += [layer(pretrained, f"conv_dw_{block}", 2 if block in (2, 4, 6, 12) else 1), layer(pretrained, f"conv_pw_{block}", 1)]
stem, tail = (
    nn.Sequential(*part).to(memory_format=torch.channels_last).eval()
    for part in (layers[: 2 * FIRST_TUNED - 1], [*layers[2 * FIRST_TUNED - 1 :], nn.AdaptiveAvgPool2d(1), nn.Flatten()])
)


def maps_of(images, change=lambda batch: batch):
    return in_batches(lambda batch: stem((change(batch.float()) / 127.5 - 1).contiguous(memory_format=torch.channels_last)), images)


(images, labels), (test_images, test_labels) = load(data / "train"), load(data / "test")
views = [maps_of(images), *(maps_of(images, augmented) for _ in range(1, VIEWS))]
embeddings = in_batches(tail, views[0])
centre, spread = embeddings.mean(0), embeddings.std(0) + 0.05
head = nn.Linear(len(centre), int(labels.max()) + 1)
probe = torch.optim.LBFGS(head.parameters(), max_iter=60, line_search_fn="strong_wolfe")


def probe_loss():
    probe.zero_grad()
    loss = functional.cross_entropy(head((embeddings - centre) / spread), labels) + 10 * head.weight.square().sum() / len(labels)
    loss.backward()
    return loss


def logits_of(maps):
    return head((tail(maps) - centre) / spread)


probe.step(probe_loss)
for parameter in head.parameters():
    parameter.data /= 2
optimizer = torch.optim.AdamW([*tail.parameters(), *head.parameters()], RATE, weight_decay=0.01)
rates = torch.optim.lr_scheduler.OneCycleLR(optimizer, RATE, EPOCHS * math.ceil(len(labels) / BATCH), pct_start=0.15)
tail.train()
for epoch in range(EPOCHS):
    for batch in torch.randperm(len(labels)).split(BATCH):
        optimizer.zero_grad()
        functional.cross_entropy(logits_of(views[epoch % VIEWS][batch]), labels[batch], label_smoothing=0.1).backward()
        optimizer.step()
        rates.step()
tail.eval()
print((in_batches(logits_of, maps_of(test_images)).argmax(1) == test_labels).float().mean().item())
