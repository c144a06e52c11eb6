/** COCO's JSON from `{ "1.jpg": [[label, segmentation], ...] }`. As in Roboflow's, the first category is used by nothing. */
export function coco(images, size = { width: 10, height: 8 }) {
  const names = ["all", ...new Set(Object.values(images).flatMap((objects) => objects.map(([label]) => label)))];
  return JSON.stringify({
    categories: names.map((name, id) => ({ id, name, supercategory: "none" })),
    images: Object.keys(images).map((file_name, id) => ({ id, file_name, ...size })),
    annotations: Object.values(images).flatMap((objects, image_id) =>
      objects.map(([label, segmentation = []]) => ({
        image_id,
        category_id: names.indexOf(label),
        bbox: [0, 0, 1, 1],
        segmentation,
      })),
    ),
  });
}

export const voc = (...names) =>
  `<?xml version="1.0"?>\n<annotation><filename>old.jpg</filename>${names.map((name) => `<object><name>${name}</name><part><name>hand</name></part></object>`).join("")}</annotation>`;

export const edgeImpulse = (category, labels) =>
  JSON.stringify({
    version: 1,
    files: Object.entries(labels).map(([path, label]) => ({
      path,
      category,
      label: label ? { type: "label", label } : { type: "unlabeled" },
    })),
  });
