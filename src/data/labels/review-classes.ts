import { InputError } from "../../errors.js";
import type { Monitor } from "../../events.js";
import { nameSome } from "../../wording.js";
import { type ImageListing, type Split, SPLITS } from "../dataset.js";

/** Refuses a split that could only score 0, and points out what is allowed but often a slip: a class missing from a split, or two spellings of one name. */
export function reviewClasses({ root, images }: ImageListing, monitor: Monitor): void {
  const notice = (code: string, message: string) => monitor.emit({ type: "notice", code, message });
  const bySplit: Record<Split, Set<string>> = { train: new Set(), validation: new Set(), test: new Set() };
  for (const { label, labels = [label], split } of images) for (const name of labels) bySplit[split].add(name);
  const labels = [...new Set(SPLITS.flatMap((split) => [...bySplit[split]]))].sort();

  for (const split of SPLITS) {
    const own = [...bySplit[split]];
    if (own.length > 0 && bySplit.train.size > 1 && !own.some((label) => bySplit.train.has(label))) {
      throw new InputError(
        `The ${split} split of ${root} has none of the training classes: it has ${nameSome(own)}, and training has ${nameSome([...bySplit.train])}. Name the classes alike, or move that split away.`,
      );
    }
    const missing = labels.filter((label) => !bySplit[split].has(label));
    if (bySplit[split].size > 0 && missing.length > 0) {
      notice("class-missing-from-split", `The ${split} split has no images of ${nameSome(missing)}.`);
    }
  }

  const spellings = new Map<string, string>();
  const twins: string[] = [];
  for (const label of labels) {
    const folded = label.normalize("NFKC").toLowerCase();
    const plain = /^\d+([.,]0+)?$/.test(folded) ? String(parseInt(folded)) : folded.replace(/[\s_-]+/g, " ");
    if (spellings.has(plain)) twins.push(`"${spellings.get(plain)}" and "${label}"`);
    else spellings.set(plain, label);
  }
  if (twins.length > 0) {
    const more = twins.length > 1 ? `, as are ${twins.length - 1} more such pairs` : "";
    notice("similar-labels", `${twins[0]} are read as separate classes${more}. If they are one, spell them alike.`);
  }

  const placeholders = labels.filter((label) => /^(n\/?a|nan|null|[-?])$/i.test(label));
  if (placeholders.length > 0) {
    notice(
      "placeholder-label",
      `Read ${nameSome(placeholders)} as a class. If it means "no label", remove those images.`,
    );
  }
}
