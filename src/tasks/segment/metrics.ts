export interface ClassOverlap {
  label: string;
  /** Intersection over union. Null for a class that is neither true nor predicted anywhere. */
  iou: number | null;
  /** Pixels whose true class this is. */
  pixels: number;
  predicted: number;
}

export interface OverlapMetrics {
  pixelAccuracy: number;
  /** Over the classes that have an IoU. */
  meanIoU: number;
  perClass: ClassOverlap[];
}

/** From pixel counts by `[truth][predicted]`. Without any pixel, both averages are 0. */
export function overlapMetrics(confusion: readonly (readonly number[])[], classes: readonly string[]): OverlapMetrics {
  let [hits, all, overlaps, counted] = [0, 0, 0, 0];
  const perClass = classes.map((label, index): ClassOverlap => {
    const both = confusion[index]![index]!;
    const pixels = confusion[index]!.reduce((sum, count) => sum + count, 0);
    const predicted = confusion.reduce((sum, row) => sum + row[index]!, 0);
    const iou = pixels + predicted === 0 ? null : both / (pixels + predicted - both);
    hits += both;
    all += pixels;
    overlaps += iou ?? 0;
    counted += iou === null ? 0 : 1;
    return { label, iou, pixels, predicted };
  });
  return { pixelAccuracy: hits / Math.max(1, all), meanIoU: overlaps / Math.max(1, counted), perClass };
}
