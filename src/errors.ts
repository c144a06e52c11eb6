/** A failure that Headstart can explain. The message is for the user and is shown without a stack trace. */
export class HeadstartError extends Error {
  override name = "HeadstartError";
}

/** Bad input or usage. The message names the file or option, the cause and the fix. Exit code 2. */
export class InputError extends HeadstartError {
  override name = "InputError";
}

export function messageOf(error: unknown): string {
  return error instanceof Error ? error.message : String(error);
}

/** The `code` of a system error, such as `ENOENT`. */
export function codeOf(error: unknown): string | undefined {
  const code = (error as { code?: unknown } | null | undefined)?.code;
  return typeof code === "string" ? code : undefined;
}
