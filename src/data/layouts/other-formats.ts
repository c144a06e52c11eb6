// Formats of images that are not read, each with a way to make image files of it.
import { InputError } from "../../errors.js";
import { join } from "../../io/paths.js";
import { hasImageExtension } from "../images/image-format.js";

const shellWord = (text: string) => (/^[\w./:-]+$/.test(text) ? text : `'${text.replaceAll("'", `'\\''`)}'`);

const NPZ_TO_FOLDERS =
  "import os,sys,numpy,PIL.Image as I; d=numpy.load(sys.argv[1]); [(os.makedirs(p,exist_ok=True), I.fromarray(x).save(f'{p}/{i}.png')) for k in d if k.endswith('_images') for i,(x,y) in enumerate(zip(d[k],d[k[:-6]+'labels'])) for p in [f'images/{k[:-7]}/{y.item()}']]";

/** The refusal for a place whose files are of such a format, unless it has images too. */
export function unreadFormat(place: string, files: readonly string[]): InputError | undefined {
  if (files.some(hasImageExtension)) return undefined;
  if (files.some((file) => /\.(dcm|dicom)$/i.test(file)))
    return new InputError(
      `${place} holds DICOM, which is not read: its values need a window that suits the tissue. DCMTK writes a PNG beside each file: find ${shellWord(place)} -iname '*.d*m' -exec dcmj2pnm --write-png --min-max-window {} {}.png \\;`,
    );
  const npz = files.find((file) => /\.npz$/i.test(file));
  const path = npz && (place.endsWith(npz) ? place : join(place, npz));
  return path
    ? new InputError(
        `${path} is a NumPy .npz archive, which is not read. With MedMNIST's arrays (train_images, train_labels and so on), this makes the folder images, to give as the input: python3 -c "${NPZ_TO_FOLDERS}" ${shellWord(path)}`,
      )
    : undefined;
}
