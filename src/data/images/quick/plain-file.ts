// Which files are so ordinary that any decoder gives the same pixels. All others are left to sharp.
import type { Size } from "../../../engine/graph/tensor.js";
import { bufferOf } from "../../../io/bytes.js";

export type PlainFile = Size & { format: "jpeg" | "png" };

/** Undefined unless the file is whole, 8-bit grey or RGB, opaque, upright and without a colour profile. */
export function plainFile(bytes: Uint8Array): PlainFile | undefined {
  const found = plainHeader(bytes);
  return found?.scan === undefined || runsToItsEnd(bufferOf(bytes), found.scan)
    ? found && { format: found.format, width: found.width, height: found.height }
    : undefined;
}

/** The same, without going through a JPEG from its `scan` on to see that it is whole, which takes a large photo a millisecond. */
export function plainHeader(bytes: Uint8Array): (PlainFile & { scan?: number }) | undefined {
  const file = bufferOf(bytes);
  try {
    if (file.readUInt16BE(0) === 0xffd8) return plainJpeg(file);
    return file.readUInt32BE(0) === 0x89504e47 ? plainPng(file) : undefined;
  } catch {
    // A length that points past the end.
    return undefined;
  }
}

const MARKER = { frame: 0xc0, huffman: 0xc4, end: 0xd9, scan: 0xda, quantization: 0xdb, restarts: 0xdd, comment: 0xfe };
const APP = { first: 0xe0, exif: 0xe1, profile: 0xe2, adobe: 0xee, last: 0xef };
const ORIENTATION_TAG = 0x0112;
/** Luma's sampling in 4:4:4, 4:2:2 and 4:2:0. */
const USUAL_SAMPLINGS = [0x11, 0x21, 0x22];

/** A baseline JPEG with one scan. */
function plainJpeg(file: Buffer): (PlainFile & { scan: number }) | undefined {
  let frame: Buffer | undefined;
  for (let at = 2; file[at] === 0xff;) {
    const [marker, end] = [file[at + 1]!, at + 2 + file.readUInt16BE(at + 2)];
    const body = file.subarray(at + 4, end);
    if (marker === MARKER.scan) {
      const isSequential = body.subarray(-3).equals(Buffer.of(0, 63, 0));
      if (!frame || body[0] !== frame[5] || !isSequential) return undefined;
      return { format: "jpeg", height: frame.readUInt16BE(1), width: frame.readUInt16BE(3), scan: end };
    }
    if (marker === MARKER.frame && !frame && isUsualFrame(body)) frame = body;
    else if (!isHarmless(marker, body)) return undefined;
    at = end;
  }
  return undefined;
}

function isUsualFrame(body: Buffer): boolean {
  if (body[0] !== 8) return false;
  if (body[5] === 1) return body[7] === 0x11;
  // Components with other numbers than 1, 2 and 3 may be RGB.
  const isNumbered = body[6] === 1 && body[9] === 2 && body[12] === 3;
  return body[5] === 3 && isNumbered && USUAL_SAMPLINGS.includes(body[7]!) && body[10] === 0x11 && body[13] === 0x11;
}

function isHarmless(marker: number, body: Buffer): boolean {
  if (marker === APP.exif) return body.toString("latin1", 0, 4) !== "Exif" || orientationIn(body.subarray(6)) === 1;
  // Its last byte is 1 for YCbCr.
  if (marker === APP.adobe) return body[11] === 1;
  if (marker >= APP.first && marker <= APP.last) return marker !== APP.profile;
  return [MARKER.huffman, MARKER.quantization, MARKER.restarts, MARKER.comment].includes(marker);
}

function orientationIn(exif: Buffer): number {
  const view = new DataView(exif.buffer, exif.byteOffset, exif.length);
  const isLittleEndian = exif[0] === 0x49;
  const directory = view.getUint32(4, isLittleEndian);
  for (let entry = 0; entry < view.getUint16(directory, isLittleEndian); entry++) {
    const at = directory + 2 + 12 * entry;
    if (view.getUint16(at, isLittleEndian) === ORIENTATION_TAG) return view.getUint16(at + 8, isLittleEndian);
  }
  return 1;
}

/** Whether a scan holds nothing but data and restarts in order, up to the end marker. */
function runsToItsEnd(file: Buffer, start: number): boolean {
  let restarts = 0;
  for (let at = file.indexOf(0xff, start); at >= 0; at = file.indexOf(0xff, at + 2)) {
    const marker = file[at + 1];
    if (marker === 0xd0 + (restarts % 8)) restarts++;
    else if (marker !== 0) return marker === MARKER.end;
  }
  return false;
}

const PLAIN_CHUNKS = new Set("IHDR PLTE IDAT tEXt zTXt iTXt pHYs tIME bKGD sRGB gAMA cHRM".split(" "));
/** Grey, RGB and palette. */
const OPAQUE_TYPES = [0, 2, 3];

function plainPng(file: Buffer): PlainFile | undefined {
  if (file[24] !== 8 || !OPAQUE_TYPES.includes(file[25]!)) return undefined;
  for (let at = 8; ; at += 12 + file.readUInt32BE(at)) {
    const type = file.toString("latin1", at + 4, at + 8);
    if (type === "IEND") return { format: "png", width: file.readUInt32BE(16), height: file.readUInt32BE(20) };
    if (!PLAIN_CHUNKS.has(type)) return undefined;
  }
}
