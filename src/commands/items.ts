import { CommandMonitor, type Controls } from "../command.js";
import { type ImageItems, isItems, spool } from "../data/spool.js";
import { omit, type OptionSet, parseOptions } from "../options.js";

/** A path as it is. Items become a folder, with the options that read it, once the given ones have proved valid. */
export async function asPath<Values extends Controls & { out: string }>(
  images: string | ImageItems,
  values: Values,
  command: { name: string; options: OptionSet },
): Promise<[path: string, values: Values]> {
  if (!isItems(images)) return [images, values];
  parseOptions(command.name, command.options, omit({ signal: true, onProgress: true }, values));
  const { folder, reading } = await spool(images, new CommandMonitor(values));
  return [folder, { ...values, ...reading }];
}
