import * as z from "zod";
import { flag, text, underHeading } from "../../options.js";

const HEADING = "Live dashboard";

export const addressOptions = underHeading(HEADING, {
  port: z.int().min(0).max(65535).default(0).describe("the dashboard's port; 0 takes any free one"),
  host: text("address").default("127.0.0.1").describe("the address that the dashboard listens on"),
});

export const dashboardOptions = underHeading(HEADING, {
  dashboard: flag("serve a live page while the command runs"),
  ...addressOptions,
});
