// Mocha's settings for `npm run test:quick`.
const { readdirSync, readFileSync } = require("node:fs");
const { join } = require("node:path");

// A file is slow if it runs whole commands, or needs Redis, a browser or the public data.
const SLOW = /dist\/index\.js|support\/(jobs|cluster|browser)\.js|requireRedis|sharedPath/;
// These are slow too, but without them the upper layers would have no test.
const ALSO = ["cli/cli", "executors/executor", "formats/released-runs", "pages/server"];

const root = join(__dirname, "..");
const files = readdirSync(root, { recursive: true })
  .filter((name) => name.endsWith(".test.js"))
  .map((name) => join(root, name));

module.exports = {
  ...require("../../.mocharc.json"),
  spec: [
    ...ALSO.map((name) => join(root, `${name}.test.js`)),
    ...files.filter((file) => !SLOW.test(readFileSync(file, "utf8"))),
  ],
  grep: "Redis executor|v1/",
  invert: true,
  reporter: "dot",
};
