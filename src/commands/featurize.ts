import { begin, type Options } from "../command.js";
import { splitOptions, strictOption } from "../data/options.js";
import type { ImageItems } from "../data/spool.js";
import { whereOptions } from "../executors/options.js";
import { withWorkers } from "../executors/workers.js";
import { checkInput, type FeaturizeResult, withDraft } from "../runs/featurizing/fill-store.js";
import { storeOutput } from "../runs/options.js";
import { optionsOfTasks, taskFinder, taskOption } from "../tasks/registry.js";
import { asPath } from "./items.js";

export const FEATURIZE_OPTIONS = {
  ...storeOutput,
  ...taskOption,
  ...optionsOfTasks("featurize"),
  ...strictOption,
  ...splitOptions,
  ...whereOptions,
};

export type FeaturizeOptions = Options<typeof FEATURIZE_OPTIONS>;

/**
 * Puts images through a frozen backbone, and keeps the results in the store `out`. Known images cost nothing.
 *
 * @example
 * ```ts
 * const { computed, reused } = await featurize("photos", { out: "features", backbone: "bundled" });
 * ```
 */
export async function featurize(input: string | ImageItems, all: FeaturizeOptions): Promise<FeaturizeResult> {
  const [images, values] = await asPath(input, all, { name: "featurize", options: FEATURIZE_OPTIONS });
  const { options, given, asked, monitor } = begin("featurize", FEATURIZE_OPTIONS, values, [images]);
  checkInput(images, options);
  const findTask = taskFinder(["featurize"], given);
  return withWorkers(options, monitor, (context) =>
    withDraft(
      options.out,
      { ...context, input: images, layers: asked, force: options.force, findTask },
      async (draft) => {
        await draft.commit();
        return draft.result;
      },
    ),
  );
}
