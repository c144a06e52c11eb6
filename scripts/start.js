// `npm start` runs the whole job on a sample, offline. `npm start -- <arguments>` is the command line.
import { join } from "node:path";
import { writeEmojiSample } from "./emoji-sample.js";

if (process.argv.length > 2) {
  // npm runs scripts in the package's folder, but the user's paths are relative to their own.
  process.chdir(process.env.INIT_CWD ?? ".");
} else {
  const images = writeEmojiSample(join("runs", "emoji-images"));
  const command = ["run", images, "--out", join("runs", "emoji"), "--backbone", "bundled", "--force"];
  console.error(`Sorting emoji into their categories:\n$ headstart ${command.join(" ")}`);
  process.argv.push(...command);
}
await import("../bin/headstart.cjs");
