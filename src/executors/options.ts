import * as z from "zod";
import { count, text, underHeading } from "../options.js";

const HEADING = "Where the work is done";

export const redisOptions = underHeading(HEADING, {
  redis: text("url").optional().describe("the Redis server of a BullMQ cluster (or set HEADSTART_REDIS_URL)"),
  redisPrefix: text("prefix").default("headstart").describe("the start of every Redis key"),
});

export const threadOptions = { workers: count().max(1024).optional().describe("local threads (default: the cores)") };

export const whereOptions = underHeading(HEADING, {
  workers: z.int().min(0).max(1024).optional().describe("local threads (default: the cores; with --redis, none)"),
  ...redisOptions,
  redisBudget: z
    .number()
    .min(1)
    .default(128)
    .describe("megabytes of blobs that this command may hold in Redis at one time"),
});
