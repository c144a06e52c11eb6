import { InputError } from "../errors.js";
import { sha256 } from "../io/sha256.js";
import { settingOptions, type SettingOptions } from "../options/groups.js";
import { flagName } from "../options/parse.js";
import type { RunRecord } from "../runs/records.js";
import type { Store } from "../store/store.js";

/** The options of the run being resumed. Those that the user gave again must agree, apart from the `changeable`. */
export function resumedOptions<Options extends SettingOptions>(
  record: RunRecord,
  options: Options,
  given: object,
  changeable: readonly (keyof SettingOptions)[],
): Options {
  const resumed = { ...options, ...record.options };
  for (const name of Object.keys(settingOptions) as (keyof SettingOptions)[]) {
    if ((given as Partial<SettingOptions>)[name] === undefined) continue;
    const [now, before] = [JSON.stringify(options[name]), JSON.stringify(record.options[name])];
    if (changeable.includes(name)) Object.assign(resumed, { [name]: options[name] });
    else if (now !== before) {
      throw new InputError(
        `This run began with ${flagName(name)} ${before ?? "unset"}, not ${now}. Leave the flag out to resume it, or use --force in place of --resume to start again.`,
      );
    }
  }
  return resumed;
}

/** Equal for stores that give the same training, whatever their files are called. */
export function dataFingerprint({ manifest, examples }: Store): string {
  const lines = examples.map(({ key, split, label }) => `${key} ${split} ${label}`).sort();
  return sha256(manifest.backbone?.fingerprint ?? "", lines.join("\n"));
}
