import { useEffect, useRef, useState } from "preact/hooks";
import { colourOf, useTheme, type Colour } from "./theme.js";

export interface HeatCell {
  row: number;
  column: number;
  colour: Colour;
  /** From 0 to 1. */
  strength: number;
}

interface Props {
  label: string;
  rows: number;
  columns: number;
  /** Cells that are not listed stay blank. */
  cells: HeatCell[];
  describe: (row: number, column: number) => string;
  /** Shown while no cell is pointed at. */
  hint: string;
  onPick?: (row: number, column: number) => void;
}

const PIXELS = 1200;
// However large the matrix, a cell is drawn large enough to be seen.
const SMALLEST_CELL = 7;
const STEPS: Record<string, [number, number]> = {
  ArrowUp: [-1, 0],
  ArrowDown: [1, 0],
  ArrowLeft: [0, -1],
  ArrowRight: [0, 1],
};

/** A matrix that is too large for labels. The pointer or the arrow keys read out a cell. */
export function HeatMap({ label, rows, columns, cells, describe, hint, onPick }: Props) {
  const canvas = useRef<HTMLCanvasElement>(null);
  const [cursor, setCursor] = useState<[row: number, column: number] | undefined>(undefined);
  const theme = useTheme();
  useEffect(() => {
    const context = canvas.current!.getContext("2d")!;
    const [width, height] = [PIXELS / columns, PIXELS / rows];
    const inks = new Map([...new Set(cells.map(({ colour }) => colour))].map((colour) => [colour, colourOf(colour)]));
    context.clearRect(0, 0, PIXELS, PIXELS);
    for (const { row, column, colour, strength } of cells) {
      context.fillStyle = inks.get(colour)!;
      context.globalAlpha = strength;
      context.fillRect(column * width, row * height, Math.max(width, SMALLEST_CELL), Math.max(height, SMALLEST_CELL));
    }
  }, [cells, rows, columns, theme]);

  const within = (row: number, column: number): [number, number] => [
    Math.max(0, Math.min(rows - 1, Math.floor(row))),
    Math.max(0, Math.min(columns - 1, Math.floor(column))),
  ];
  const cellAt = ({ clientX, clientY }: MouseEvent) => {
    const { left, top, width, height } = canvas.current!.getBoundingClientRect();
    return within(((clientY - top) / height) * rows, ((clientX - left) / width) * columns);
  };
  const onKeyDown = (event: KeyboardEvent) => {
    const step = STEPS[event.key];
    if (event.key === "Enter" && cursor) onPick?.(...cursor);
    if (!step) return;
    event.preventDefault();
    setCursor(cursor ? within(cursor[0] + step[0], cursor[1] + step[1]) : [0, 0]);
  };
  return (
    <div>
      <div class="heat-map">
        <canvas
          ref={canvas}
          width={PIXELS}
          height={PIXELS}
          role="img"
          aria-label={`${label}. The arrow keys read out its cells.`}
          tabIndex={0}
          onPointerMove={(event) => setCursor(cellAt(event))}
          onMouseLeave={() => setCursor(undefined)}
          onClick={(event) => onPick?.(...cellAt(event))}
          onKeyDown={onKeyDown}
        />
        {cursor && <i style={{ top: `${(100 * cursor[0]) / rows}%`, height: `${100 / rows}%` }} />}
        {cursor && <i style={{ left: `${(100 * cursor[1]) / columns}%`, width: `${100 / columns}%` }} />}
      </div>
      <p class="readout muted small" role="status">
        {cursor ? describe(...cursor) : hint}
      </p>
    </div>
  );
}
