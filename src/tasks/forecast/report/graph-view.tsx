import type { Link } from "./sections.js";

const MOST_NODES = 60;
const EDGES_EACH = 3;
const RADIUS = 190;
const LABEL_LENGTH = 11;

export const linkColour = (correlation: number) => (correlation < 0 ? "series-1" : "series-0");

interface Props {
  entities: string[];
  edges: Link[];
  chosen: number | undefined;
  onPick: (entity: number) => void;
}

/** Entities on a circle: with each one's strongest edges, or with all those of the chosen one. */
export function EntityGraph({ entities, edges, chosen, onPick }: Props) {
  const each = edges.length / entities.length;
  const wanted = edges.filter(([entity], at) => (chosen === undefined ? at % each < EDGES_EACH : entity === chosen));
  const linked = [...new Set([chosen ?? 0, ...wanted.flatMap(([entity, other]) => [entity, other])])];
  // In order of appearance, entities that are linked lie close together.
  const nodes = linked.slice(0, MOST_NODES);
  const angleOf = (entity: number) => (360 * nodes.indexOf(entity)) / nodes.length - 90;
  const point = (entity: number) =>
    [Math.cos, Math.sin].map((wave) => (RADIUS * wave((angleOf(entity) * Math.PI) / 180)).toFixed(1)).join(" ");
  return (
    <svg
      viewBox="-280 -280 560 560"
      role="group"
      aria-label="The entity graph"
      style={{ maxWidth: 560, margin: "0 auto", width: "100%" }}
    >
      {wanted
        .filter(([entity, other]) => nodes.includes(entity) && nodes.includes(other))
        .map(([entity, other, correlation]) => (
          <path
            d={`M ${point(entity)} Q 0 0 ${point(other)}`}
            fill="none"
            stroke={`var(--${linkColour(correlation)})`}
            stroke-width={0.5 + 2.5 * correlation ** 2}
            opacity={0.7 * Math.abs(correlation)}
          >
            <title>{`${entities[entity]} and ${entities[other]}: ${correlation}`}</title>
          </path>
        ))}
      {nodes.map((entity) => {
        const [name, isLeft] = [entities[entity]!, angleOf(entity) > 90];
        return (
          <g
            transform={`rotate(${angleOf(entity)}) translate(${RADIUS})`}
            cursor="pointer"
            onClick={() => onPick(entity)}
          >
            <title>{name}</title>
            <circle r={entity === chosen ? 7 : 4} fill="var(--text)" />
            <text
              transform={`translate(11) rotate(${isLeft ? 180 : 0})`}
              text-anchor={isLeft ? "end" : "start"}
              dominant-baseline="central"
              font-size={13}
              font-weight={entity === chosen ? 700 : 400}
              fill="var(--text)"
            >
              {name.length > LABEL_LENGTH ? `${name.slice(0, LABEL_LENGTH - 1)}…` : name}
            </text>
          </g>
        );
      })}
    </svg>
  );
}
