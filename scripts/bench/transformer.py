"""Puts a folder of images through DINOv2-small in one set-up, and prints their number and the seconds of that loop alone.

Usage: transformer.py FOLDER '{"engine": "onednn", "processes": 2, "threads": 1, "batch": 4}'
The engines are PyTorch as it comes (torch), with oneDNN's linear layers (onednn) and in bfloat16 (bf16), and OpenVINO in
float (openvino) and at its default precision (openvino-default). The engine "export" writes the file that those read.
"""
import json
import multiprocessing
import sys
import time
from pathlib import Path

import numpy
from PIL import Image

files, setup = sorted(Path(sys.argv[1]).rglob("*.jpg")), json.loads(sys.argv[2])
engine = setup["engine"]
MEAN, STD = numpy.float32([123.675, 116.28, 103.53]), numpy.float32([58.395, 57.12, 57.375])
if not engine.startswith("openvino"):
    import torch
    from torch.utils.mkldnn import MkldnnLinear
    from transformers import Dinov2Model


def in_pytorch():
    torch.set_num_threads(setup["threads"])
    model = Dinov2Model.from_pretrained("facebook/dinov2-small").eval().requires_grad_(False)
    # Once, where the library would do it for every batch.
    positions = model.embeddings.interpolate_pos_encoding(torch.zeros(1, 257, 384), 224, 224)
    kind = torch.bfloat16 if engine == "bf16" else torch.float32
    model.embeddings.interpolate_pos_encoding = lambda *_: positions.to(kind)
    for parent in list(model.modules()) if engine == "onednn" else []:
        for name, child in parent.named_children():
            if isinstance(child, torch.nn.Linear):
                setattr(parent, name, MkldnnLinear(child, torch.float32))
    if engine == "export":
        torch.onnx.export(model, torch.zeros(1, 3, 224, 224), setup["onnx"], dynamo=False)
    model.to(kind)
    return torch.inference_mode()(lambda pixels: model(torch.from_numpy(pixels).to(kind)).pooler_output)


def in_openvino():
    import openvino

    settings = {"INFERENCE_NUM_THREADS": setup["threads"], "ENABLE_CPU_PINNING": False}
    precision = {"INFERENCE_PRECISION_HINT": "f32"} if engine == "openvino" else {}
    return openvino.Core().compile_model(setup["onnx"], "CPU", {**settings, **precision})


def load(path):
    with Image.open(path) as image:
        return ((numpy.float32(image.convert("RGB").resize((224, 224), Image.BICUBIC)) - MEAN) / STD).transpose(2, 0, 1)


def featurize(part):
    model = in_openvino() if engine.startswith("openvino") else in_pytorch()
    share, started = files[part :: setup["processes"]], time.perf_counter()
    for first in range(0, len(share), setup["batch"]):
        model(numpy.stack([load(path) for path in share[first : first + setup["batch"]]]))
    return time.perf_counter() - started


if __name__ == "__main__":
    parts = range(setup["processes"])
    seconds = max(multiprocessing.Pool(len(parts)).map(featurize, parts)) if len(parts) > 1 else featurize(0)
    print(json.dumps({"images": len(files), "seconds": seconds}))
