import type { ChartDataset, ChartOptions } from "chart.js";
import {
  BarController,
  BarElement,
  Chart as ChartJs,
  Legend,
  LinearScale,
  LineController,
  LineElement,
  LogarithmicScale,
  PointElement,
  Tooltip,
} from "chart.js";
import { useEffect, useRef } from "preact/hooks";
import { decimal } from "../../../figures.js";
import { type Colour, colourOf, SERIES_COLOURS, seriesColour, useTheme } from "./theme.js";

ChartJs.register(BarController, BarElement, LineController, LineElement, PointElement);
ChartJs.register(LinearScale, LogarithmicScale, Legend, Tooltip);

export interface Point {
  x: number;
  y: number | null;
}

export interface Series {
  name: string;
  points: Point[];
  /** `faint` lines have no place in the legend, and `ticks` stand along the foot of the chart. */
  look?: "line" | "dashed" | "faint" | "dots" | "specks" | "rings" | "ticks" | "bars";
  colour?: Colour;
}

export interface Axis {
  title?: string;
  /** For a value under the pointer, and for the ticks. */
  format?: (value: number) => string;
  min?: number;
  max?: number;
  isLog?: boolean;
  isWhole?: boolean;
}

interface Props {
  /** What the chart shows, for a screen reader. */
  label: string;
  series: Series[];
  x: Axis;
  y: Axis;
  /** Told where the pointer is pressed or dragged to. */
  onDrag?: (point: { x: number; y: number }) => void;
}

type Kind = "line" | "bar";

export function Chart(props: Props) {
  const canvas = useRef<HTMLCanvasElement>(null);
  const chart = useRef<ChartJs<Kind, Point[]> | undefined>(undefined);
  useTheme();
  useEffect(() => {
    const series = props.series.filter(({ points }) => points.length > 0);
    const options = optionsOf({ ...props, series });
    chart.current ??= new ChartJs<Kind, Point[]>(canvas.current!, { type: "line", data: { datasets: [] }, options });
    // Data sets are kept, so that one hidden through the legend stays hidden as a live chart grows.
    const earlier = new Map(chart.current.data.datasets.map((dataset) => [dataset.label, dataset]));
    chart.current.data.datasets = series.map((one) =>
      Object.assign(earlier.get(one.name) ?? {}, datasetOf(one, props.series.indexOf(one))),
    );
    chart.current.options = options;
    chart.current.update();
  });
  useEffect(() => () => chart.current?.destroy(), []);
  const drag = (event: PointerEvent) => {
    if (!props.onDrag || event.buttons === 0) return;
    canvas.current!.setPointerCapture(event.pointerId);
    const { x, y } = chart.current!.scales;
    props.onDrag({ x: x!.getValueForPixel(event.offsetX)!, y: y!.getValueForPixel(event.offsetY)! });
  };
  return (
    <div class={props.onDrag ? "chart draggable" : "chart"}>
      <canvas ref={canvas} role="img" aria-label={props.label} onPointerDown={drag} onPointerMove={drag} />
    </div>
  );
}

function datasetOf({ name, points, look = "line", colour }: Series, index: number): ChartDataset<Kind, Point[]> {
  const ink = colourOf(colour ?? seriesColour(index), look === "faint" ? 0.3 : 1);
  const shared = { label: name, data: points, borderColor: ink, backgroundColor: ink };
  const line = { ...shared, type: "line", borderWidth: 2, pointRadius: points.length === 1 ? 3 : 0 } as const;
  const marks = { ...line, showLine: false, clip: false, order: -1 } as const;
  switch (look) {
    case "line":
      // Once the colours have run out, dashes tell lines apart.
      return { ...line, borderDash: !colour && index >= SERIES_COLOURS ? [2, 3] : [] };
    case "dashed":
      return { ...line, borderWidth: 1.5, borderDash: [5, 4], order: -0.5 };
    case "faint":
      return { ...line, borderWidth: 1, pointRadius: 0, order: 1 };
    case "dots":
      return { ...marks, pointRadius: 4.5, pointHoverRadius: 6 };
    case "specks":
      return {
        ...marks,
        pointRadius: 2.5,
        borderWidth: 0,
        backgroundColor: colourOf(colour ?? seriesColour(index), 0.55),
      };
    case "rings":
      return { ...marks, pointRadius: 5, pointHoverRadius: 6, backgroundColor: colourOf("card") };
    case "ticks":
      return { ...marks, yAxisID: "foot", pointStyle: "line", pointRotation: 90, pointRadius: 4, borderWidth: 1 };
    case "bars":
      return { ...shared, type: "bar", barPercentage: 0.92, categoryPercentage: 1 };
  }
}

function optionsOf({ series, x, y, onDrag }: Props): ChartOptions<Kind> {
  const color = colourOf("muted");
  ChartJs.defaults.font.family = getComputedStyle(document.body).fontFamily;
  const isNamed = (index = 0) => series[index]?.look !== "faint";
  const scale = ({ title, format = decimal, min, max, isLog, isWhole }: Axis, hasGrid: boolean) => ({
    type: isLog ? ("logarithmic" as const) : ("linear" as const),
    ...{ min, max, offset: false },
    title: { display: title !== undefined, text: title, color },
    grid: { display: hasGrid, color: colourOf("line", 0.7), offset: false, tickLength: 6, tickColor: "transparent" },
    border: { display: !hasGrid, color: colourOf("line") },
    ticks: {
      ...{ color, maxRotation: 0, maxTicksLimit: 7, includeBounds: false, ...(isWhole && { precision: 0 }) },
      callback: (value: string | number) => format(Number(value)).replace(/(\.\d*[1-9])0+(?!\d)|\.0+(?!\d)/, "$1"),
    },
  });
  return {
    animation: false,
    maintainAspectRatio: false,
    layout: { padding: { top: 8, right: 8 } },
    interaction: { mode: "nearest", intersect: false },
    scales: {
      x: scale(x, false),
      y: scale(y, true),
      foot: { type: "linear", axis: "y", display: false, min: -1, max: 45 },
    },
    plugins: {
      legend: {
        display: series.filter((_, index) => isNamed(index)).length > 1,
        position: "bottom",
        labels: {
          color: colourOf("text"),
          usePointStyle: true,
          boxHeight: 8,
          filter: ({ datasetIndex }) => isNamed(datasetIndex),
          sort: (a, b) => a.datasetIndex! - b.datasetIndex!,
          generateLabels: (chart) =>
            ChartJs.defaults.plugins.legend.labels.generateLabels(chart).map((item) => {
              const { look = "line" } = series[item.datasetIndex!] ?? {};
              return look === "line" || look === "dashed" ? { ...item, pointStyle: "line", lineWidth: 3 } : item;
            }),
        },
      },
      tooltip: {
        enabled: !onDrag,
        callbacks: {
          title: ([item]) => (item ? `${x.title ?? ""} ${(x.format ?? decimal)(item.parsed.x ?? 0)}` : ""),
          label: ({ dataset, datasetIndex, parsed }) =>
            series[datasetIndex]?.look === "ticks"
              ? dataset.label
              : `${dataset.label}: ${(y.format ?? decimal)(parsed.y ?? 0)}`,
        },
      },
    },
  };
}
