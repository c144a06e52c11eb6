// The short programs that `export` prints, for each place where an ONNX file may run.
import { basename } from "node:path";
import { resizingFor } from "../../data/images/decode.js";
import { InputError } from "../../errors.js";
import type { Encoding } from "../featurizing/embed-images.js";
import { type Platform } from "../task.js";
import { encodingOf } from "./predict-images.js";
import type { TrainedModel } from "./trained-model.js";

type Lines = Record<"javascript" | "python", string>;

/** A task's part of a program. */
interface Program {
  /** Lists of text or numbers, by name. */
  constants: Record<string, readonly (string | number)[]>;
  /** For a model that takes no image: the lines that make the tensor of this name from `given`, which was JSON. */
  input?: (Lines & { name: string }) | undefined;
  outputs: string[];
  /** They `print` the answer. An output is a tensor in JavaScript, and that of the one example in Python. */
  answer: Lines;
}

// Such an image gets each pixel doubled, which the graph's shrinking nearly undoes.
const AS_CROPPED = "the model would take this size as cropped already";
const keepsCentre = ({ backbone }: Encoding) => (backbone?.info.framing?.share ?? 1) < 1;

const indented = (lines: string, spaces: number) => lines.replace(/^(?=.)/gm, " ".repeat(spaces));
// Valid in both languages, and inside a page's script.
const literal = (value: unknown) => JSON.stringify(value).replaceAll("<", "\\u003c");

export function programFor(model: TrainedModel, program: Program) {
  return (path: string, asked: Platform | undefined): string => {
    const encoding = program.input ? undefined : encodingOf(model);
    const bands = encoding?.backbone?.info.framing?.bands;
    const platform = asked ?? (bands ? "python" : "node");
    if ((bands && platform !== "python") || (encoding?.whiteLevel && platform === "browser"))
      throw new InputError(
        `${model.folder} reads ${bands ? "chosen bands of TIFFs" : "16-bit images"}, which a ${platform} program cannot. Use --usage python.`,
      );
    return { node: forNode, python: forPython, browser: forBrowser }[platform](path, program, encoding);
  };
}

const constantsOf = ({ constants }: Program, form: (assignment: string) => string) =>
  Object.entries(constants)
    .map(([name, value]) => `${form(`${name} = ${literal(value)}`)}\n`)
    .join("");

const running = ({ input, outputs, answer }: Program) =>
  `const { ${outputs.join(", ")} } = await session.run({ ${input?.name ?? "pixels"} });\n${answer.javascript}`;

function forNode(path: string, program: Program, encoding: Encoding | undefined): string {
  const input = encoding
    ? withSharp(encoding)
    : `const given = JSON.parse(process.argv[2]);\n${program.input!.javascript}`;
  return `import ort from "onnxruntime-node";${encoding ? '\nimport sharp from "sharp";' : ""}

${constantsOf(program, (line) => `const ${line};`)}const print = console.log;
const session = await ort.InferenceSession.create(${JSON.stringify(path)});
${input}
${running(program)}
`;
}

/** The graph could frame the image too, but sharp is quicker on a large one. */
function withSharp({ width, height, whiteLevel, backbone }: Encoding): string {
  const { options, centre, ...outer } = resizingFor({ width, height, framing: backbone?.info.framing });
  const fields = (object: object) =>
    `{ ${Object.entries(object)
      .map(([name, value]) => `${name}: ${literal(value)}`)
      .join(", ")} }`;
  const start = whiteLevel
    ? `const image = sharp(file);
if ((await image.metadata()).depth === "ushort") image.linear(65535 / ${whiteLevel});
const rgb = await image`
    : "const rgb = await sharp(file)";
  return `const file = process.argv[2];
const { format, hasAlpha } = await sharp(file).metadata();
if (format === "tiff" && hasAlpha) throw new Error("sharp misreads a TIFF's fourth band. Use --usage python.");
${start}
  .autoOrient()
  .flatten({ background: "white" })
  .resize(${outer.width}, ${outer.height}, ${fields(options)})${centre ? `\n  .extract(${fields(centre)})` : ""}
  .toColourspace("srgb")
  .raw()
  .toBuffer();
const pixels = new ort.Tensor("uint8", rgb, [1, ${height}, ${width}, 3]);`;
}

function forPython(path: string, program: Program, encoding: Encoding | undefined): string {
  const { input, outputs, answer } = program;
  const { packages, imports, lines } = encoding
    ? pythonDecoding(encoding)
    : { packages: "", imports: "import json", lines: `given = json.loads(argument)\n${input!.python}` };
  const name = input?.name ?? "pixels";
  const enlarging =
    encoding && keepsCentre(encoding)
      ? `
if pixels.shape[:2] == (${encoding.height}, ${encoding.width}):  # ${AS_CROPPED}
    pixels = pixels.repeat(2, 0).repeat(2, 1)`
      : "";
  return `# pip install onnxruntime${packages}
import sys
import numpy as np
import onnxruntime as ort
${imports}

${constantsOf(program, String)}session = ort.InferenceSession(${JSON.stringify(path)})
for argument in sys.argv[1:]:
${indented(
  `${lines}${enlarging}
[${outputs.join(", ")}] = (output[0] for output in session.run(${literal(outputs)}, {"${name}": ${name}[None]}))
${answer.python}`,
  4,
)}
`;
}

function pythonDecoding({ whiteLevel, backbone }: Encoding) {
  const bands = backbone?.info.framing?.bands;
  const scaled = `white = ${whiteLevel ?? 65535} if rgb.dtype == np.uint16 else 255
pixels = (rgb / white * 255).round().clip(0, 255).astype(np.uint8)`;
  if (bands) {
    const lines = `with tifffile.TiffFile(argument) as file:
    page = file.pages[0]
    bands = np.moveaxis(page.asarray(), page.axes.index("S"), -1) if "S" in page.axes else page.asarray()[..., None]
rgb = bands[..., ${literal([0, 1, 2].map((at) => bands[at % bands.length]! - 1))}]\n${scaled}`;
    return { packages: " tifffile imagecodecs", imports: "import tifffile", lines };
  }
  // Pillow drops the low byte of a colour image.
  if (whiteLevel) {
    const lines = `rgb = cv2.imread(argument, cv2.IMREAD_COLOR | cv2.IMREAD_ANYDEPTH)[..., ::-1]\n${scaled}`;
    return { packages: " opencv-python-headless", imports: "import cv2", lines };
  }
  const lines = `image = ImageOps.exif_transpose(Image.open(argument))
if image.mode.startswith("I"):  # 16-bit grey
    image = Image.fromarray((np.asarray(image) >> 8).astype(np.uint8))
elif "icc_profile" in image.info and image.mode in ("RGB", "RGBA", "CMYK"):
    own, srgb = io.BytesIO(image.info["icc_profile"]), ImageCms.createProfile("sRGB")
    with contextlib.suppress(ImageCms.PyCMSError):  # a damaged profile
        image = ImageCms.profileToProfile(image, own, srgb, outputMode=image.mode.replace("CMYK", "RGB"))
white = Image.new("RGBA", image.size, "white")
pixels = np.asarray(Image.alpha_composite(white, image.convert("RGBA")).convert("RGB"))`;
  return { packages: " pillow", imports: "import contextlib, io\nfrom PIL import Image, ImageCms, ImageOps", lines };
}

const withCanvas = (encoding: Encoding) => `const image = await createImageBitmap(target.files[0]);
${
  keepsCentre(encoding)
    ? `const zoom = image.width === ${encoding.width} && image.height === ${encoding.height} ? 2 : 1; // ${AS_CROPPED}
const [width, height] = [zoom * image.width, zoom * image.height];`
    : "const { width, height } = image;"
}
const canvas = new OffscreenCanvas(width, height).getContext("2d");
canvas.fillStyle = "white";
canvas.fillRect(0, 0, width, height);
canvas.imageSmoothingEnabled = false;
canvas.drawImage(image, 0, 0, width, height);
const rgba = canvas.getImageData(0, 0, width, height).data;
const rgb = new Uint8Array(3 * width * height).map((_, at) => rgba[at + Math.floor(at / 3)]);
const pixels = new ort.Tensor("uint8", rgb, [1, height, width, 3]);`;

function forBrowser(path: string, program: Program, encoding: Encoding | undefined): string {
  const input = encoding
    ? withCanvas(encoding)
    : `const given = JSON.parse(target.value);\n${program.input!.javascript}`;
  return `<!doctype html>
<!-- Save this beside the model, run "npm install onnxruntime-web" there, and serve that folder. -->
<meta charset="utf-8">
<input ${encoding ? 'type="file" accept="image/*"' : 'placeholder="JSON"'} disabled>
<pre></pre>
<script type="module">
import * as ort from "./node_modules/onnxruntime-web/dist/ort.wasm.min.mjs";

${constantsOf(program, (line) => `const ${line};`)}const print = (...words) => document.querySelector("pre").append(words.join(" ") + "\\n");
const session = await ort.InferenceSession.create(${literal(`./${encodeURIComponent(basename(path))}`)});
const input = document.querySelector("input");
input.onchange = async ({ target }) => {
${indented(`${input}\n${running(program)}`, 2)}
};
input.disabled = false;
</script>
`;
}
