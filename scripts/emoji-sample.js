import { copyFileSync, mkdirSync } from "node:fs";
import { createRequire } from "node:module";
import { dirname, join } from "node:path";

const require = createRequire(import.meta.url);

/** Lays out Google's Noto emoji in `folder`, a subfolder for each Unicode category. */
export function writeEmojiSample(folder) {
  const pictures = join(dirname(require.resolve("emoji-datasource-google/package.json")), "img/google/64");
  for (const { category, image, short_name: name, has_img_google: hasImage } of require("emoji-datasource-google")) {
    // The five skin-tone swatches are parts of other emoji, not a category of pictures.
    if (!hasImage || category === "Component") continue;
    mkdirSync(join(folder, category), { recursive: true });
    copyFileSync(join(pictures, image), join(folder, category, `${name}.png`));
  }
  return folder;
}
