import { useLayoutEffect, useRef, useState } from "preact/hooks";
import type { HeatMap } from "../../../runs/model/heat-map.js";
import { heatPixels, SATURATION } from "../../../data/images/heat-colours.js";

const CANVAS_SIDE = 256;

/** An image under its heat map. Both are fitted into the same box, so the canvas must have the image's shape. */
export function HeatedImage({ src, alt, heatMap }: { src: string; alt: string; heatMap: HeatMap | undefined }) {
  const canvas = useRef<HTMLCanvasElement>(null);
  const [aspect, setAspect] = useState<number>();
  useLayoutEffect(() => {
    if (heatMap && aspect) draw(canvas.current!, heatMap, aspect);
  }, [heatMap, aspect]);
  return (
    <span class="heated">
      <img
        src={src}
        alt={alt}
        style={heatMap && { filter: `saturate(${SATURATION})` }}
        onError={() => setAspect(1)}
        onLoad={({ currentTarget }) => setAspect(currentTarget.naturalWidth / currentTarget.naturalHeight)}
      />
      {heatMap && aspect && <canvas ref={canvas} role="img" aria-label="Heat map" />}
    </span>
  );
}

export function HeatSwitch({ isOn, onChange }: { isOn: boolean; onChange: (isOn: boolean) => void }) {
  return (
    <label class="note">
      <input type="checkbox" checked={isOn} onChange={({ currentTarget }) => onChange(currentTarget.checked)} /> Show
      heat maps:{" "}
      <span class="muted">
        red spoke most for the prediction, and dark not at all. Point at an image to see it plain.
      </span>
    </label>
  );
}

function draw(canvas: HTMLCanvasElement, heatMap: HeatMap, aspect: number): void {
  const cells = new OffscreenCanvas(heatMap[0]!.length, heatMap.length);
  cells.getContext("2d")!.putImageData(new ImageData(heatPixels(heatMap), cells.width), 0, 0);
  canvas.width = Math.ceil(CANVAS_SIDE * Math.min(1, aspect));
  canvas.height = Math.ceil(CANVAS_SIDE / Math.max(1, aspect));
  const context = Object.assign(canvas.getContext("2d")!, { imageSmoothingQuality: "high" });
  context.drawImage(cells, 0, 0, canvas.width, canvas.height);
}
