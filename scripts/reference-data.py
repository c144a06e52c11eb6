"""Writes the Parquet, TIFF and run-length files of test/data/fixtures, with the libraries whose files Headstart must read.

pip install datasets pillow tifffile imagecodecs pycocotools
"""
import json
from pathlib import Path

import datasets
import numpy as np
import tifffile
from PIL import Image
from pycocotools import mask

out = Path(__file__).resolve().parent.parent / "test/data/fixtures"

# Image i is plain grey at 40 i.
names = datasets.ClassLabel(names=["cat", "dog"])
features = {"image": datasets.Image(), "label": names, "tags": datasets.Sequence(names), "weight": datasets.Value("float64")}
columns = {
    "image": [Image.new("L", (4, 3), 40 * i) for i in range(5)],
    "label": [1, 0, 0, 1, -1],
    "tags": [[0, 1], [], [0], [1], []],
    "weight": [0.5, 1.25, 2, 3, 4],
}
datasets.Dataset.from_dict(columns, datasets.Features(features)).to_parquet(out / "photos.parquet", batch_size=2)

# Band b (from 1) at x, y is 257 (10 b + x + 2 y).
band, y, x = np.mgrid[1:6, 0:18, 0:20]
values = (257 * (10 * band + x + 2 * y)).astype("uint16")
grey = {"photometric": "minisblack", "metadata": None}
tifffile.imwrite(out / "planar.tif", values, planarconfig="separate", compression="lzw", predictor=True, byteorder=">", **grey)
tiled = {"planarconfig": "contig", "compression": "zlib", "predictor": True, "tile": (16, 16), "bigtiff": True}
tifffile.imwrite(out / "tiled.tif", np.moveaxis(values, 0, -1), **tiled, **grey)
four = np.moveaxis(values[:4] // 257, 0, -1).astype("uint8")
for name, extra in [("infrared", "unspecified"), ("alpha", "unassalpha")]:
    tifffile.imwrite(out / f"{name}.tif", four, photometric="rgb", extrasamples=[extra], compression="packbits", rowsperstrip=7, metadata=None)
tifffile.imwrite(out / "pages.tif", (values[:2] // 257).astype("uint8"), compression="zlib", **grey)
# Enough different values to fill LZW's table: byte i is i² mod 251 + i // 251, mod 256.
i = np.arange(60 * 60 * 4)
noise = ((i * i % 251 + i // 251) % 256).astype("uint8").reshape(60, 60, 4)
tifffile.imwrite(out / "long.tif", noise, planarconfig="contig", compression="lzw", **grey)

# A pixel of 50 by 40 is inside where (x - 25)² + (y - 18)² < 200.
y, x = np.mgrid[0:40, 0:50]
runs = mask.encode(np.asfortranarray(((x - 25) ** 2 + (y - 18) ** 2 < 200).astype("uint8")))
(out / "runs.json").write_text(json.dumps({"size": runs["size"], "counts": runs["counts"].decode()}) + "\n")
