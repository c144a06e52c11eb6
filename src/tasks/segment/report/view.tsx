import { useState } from "preact/hooks";
import { percent } from "../../../figures.js";
import { type Column, DataTable } from "../../../pages/view/parts/data-table.js";
import { Picture } from "../../../pages/view/parts/heated-image.js";
import { Card, Choice, percentMeter, Section } from "../../../pages/view/parts/layout.js";
import { counted } from "../../../wording.js";
import type { ClassOverlap } from "../metrics.js";
import type { ScoredImage, SegmentSections } from "./sections.js";
import "./view.css";

const PICTURES = { image: "Image", truth: "Mask", predicted: "Predicted" } as const;

export function Segment({ sections: { colours, splits } }: { sections: SegmentSections }) {
  const [name, setName] = useState(splits[0]!.split);
  const { perClass, images } = splits.find(({ split }) => split === name)!;
  const choice = <Choice label="Split" values={splits.map(({ split }) => split)} value={name} onChange={setName} />;
  const named = (entry: ClassOverlap) => (
    <span class="swatched">
      <i style={{ background: colours[perClass.indexOf(entry)] }} /> {entry.label}
    </span>
  );
  const columns: Column<ClassOverlap>[] = [
    { title: "Class", value: ({ label }) => label, show: named },
    { title: "IoU", value: ({ iou }) => iou, format: percentMeter },
    { title: "Pixels", value: ({ pixels }) => pixels },
    { title: "Predicted", value: ({ predicted }) => predicted },
  ];
  return (
    <>
      <Section
        title="Overlays"
        controls={choice}
        note={`${counted(images.length, "image")} of the split, evenly spaced from the worst to the best. Where a mask has no tint, its pixels are ignored.`}
      >
        <p class="toolbar small">{perClass.map(named)}</p>
        <div class="overlays">
          {images.map((image) => (
            <Overlay {...image} />
          ))}
        </div>
      </Section>
      <Section
        title="Classes"
        controls={choice}
        note="IoU is the pixels that mask and prediction both give a class, over those that either gives it."
      >
        <Card>
          <DataTable label="classes" rows={perClass} columns={columns} sortBy={{ title: "IoU" }} hasFilter />
        </Card>
      </Section>
    </>
  );
}

function Overlay({ path, pixelAccuracy, meanIoU, overlay }: ScoredImage) {
  const scores = `${path} · pixel accuracy ${percent(pixelAccuracy)} · mean IoU ${percent(meanIoU)}`;
  if (!overlay) return <Card note={scores}>The image or its mask could not be read when this report was written.</Card>;
  return (
    <Card note={scores}>
      <div class="overlay">
        {Object.entries(PICTURES).map(([key, title]) => (
          <figure>
            <figcaption class="muted small">{title}</figcaption>
            <Picture src={overlay[key as keyof typeof PICTURES]} alt={`${title}: ${path}`} />
          </figure>
        ))}
      </div>
    </Card>
  );
}
