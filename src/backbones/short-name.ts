/** A backbone's name without the commit that pins it. */
export const shortName = (backbone: string) => backbone.replace(/@[\da-f]{40}/, "");
