import { z } from "zod";

export const count = () => z.int().min(1);
export const fraction = () => z.number().min(0).lt(1);
export const text = (placeholder: string) => z.string().min(1).meta({ placeholder });
export const flag = (help: string) => z.boolean().default(false).describe(help);
