import { useLayoutEffect, useRef, useState } from "preact/hooks";
import { heatPixels, SATURATION } from "../../../data/images/heat-colours.js";
import type { HeatMap } from "../../../runs/model/heat-map.js";

const CANVAS_SIDE = 256;

interface Props {
  src: string;
  alt: string;
  heatMap?: HeatMap | undefined;
  /** A picture of the same shape, to lay over it. */
  overlay?: string | undefined;
  onError?: () => void;
}

/** An image that a click enlarges. */
export function Picture(props: Props) {
  const [isLarge, setIsLarge] = useState(false);
  return (
    <>
      <button class="enlarge" title={`Enlarge ${props.alt}`} onClick={() => setIsLarge(true)}>
        <HeatedImage {...props} />
      </button>
      {isLarge && <Enlarged {...props} onClose={() => setIsLarge(false)} />}
    </>
  );
}

function Enlarged({ onClose, ...props }: Props & { onClose: () => void }) {
  const dialog = useRef<HTMLDialogElement>(null);
  useLayoutEffect(() => dialog.current!.showModal(), []);
  return (
    <dialog
      ref={dialog}
      class="enlarged"
      aria-label={props.alt}
      onClose={onClose}
      onClick={() => dialog.current!.close()}
    >
      <HeatedImage {...props} />
      <p class="toolbar">
        <span>{props.alt}</span> <button class="more">Close</button>
      </p>
    </dialog>
  );
}

/** An image under its heat map. Both are fitted into the same box, so the canvas must have the image's shape. */
export function HeatedImage({ src, alt, heatMap, overlay, onError }: Props) {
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
        onError={() => onError?.()}
        onLoad={({ currentTarget }) => setAspect(currentTarget.naturalWidth / currentTarget.naturalHeight)}
      />
      {heatMap && aspect && <canvas ref={canvas} role="img" aria-label="Heat map" />}
      {overlay && <img class="over" src={overlay} alt="Mask" />}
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
