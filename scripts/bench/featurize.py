"""Images a second through MobileNet v1 0.75 with ImageFolder, in the best of the usual set-ups. Weights do not affect speed."""
import json, sys, time, warnings

import torch
from torch import nn
from torch.utils.data import DataLoader, Subset
from torchvision import datasets, transforms

warnings.simplefilter("ignore")
folder, cores = sys.argv[1], int(sys.argv[2])


def block(inputs, outputs, kernel, stride=1, groups=1):
    return [nn.Conv2d(inputs, outputs, kernel, stride, kernel // 2, groups=groups, bias=False), nn.BatchNorm2d(outputs), nn.ReLU6(True)]


layers, width = block(3, 24, 3, 2), 24
for outputs, stride in [(48, 1), (96, 2), (96, 1), (192, 2), (192, 1), (384, 2)] + [(384, 1)] * 5 + [(768, 2), (768, 1)]:
    layers += block(width, width, 3, stride, width) + block(width, outputs, 1)
    width = outputs
network = nn.Sequential(*layers, nn.AdaptiveAvgPool2d(1), nn.Flatten()).eval()
prepare = transforms.Compose([transforms.Resize((224, 224)), transforms.ToTensor(), transforms.Normalize([0.5] * 3, [0.5] * 3)])
images = datasets.ImageFolder(folder, prepare)


def rate(data, batch, loaders, layout):
    torch.set_num_threads(cores)
    model = network.to(memory_format=layout)
    started = time.perf_counter()
    with torch.inference_mode():
        for pixels, _ in DataLoader(data, batch, num_workers=loaders):
            model(pixels.contiguous(memory_format=layout))
    return len(data) / (time.perf_counter() - started)


sample = Subset(images, range(0, len(images), max(1, len(images) // 128)))
setups = [(batch, loaders, layout) for batch in (4, 32) for loaders in (0, cores) for layout in (torch.contiguous_format, torch.channels_last)]
best = max(setups, key=lambda setup: rate(sample, *setup))
print(json.dumps({"rate": rate(images, *best), "setup": f"batch {best[0]}, {best[1]} loaders, {best[2]}"}))
