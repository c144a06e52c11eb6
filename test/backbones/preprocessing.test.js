import assert from "node:assert/strict";
import { formatPreprocessing, parsePreprocessing } from "../../dist/backbones/preprocessing.js";

const canonical = (text) => formatPreprocessing(parsePreprocessing(text));

const SPELLINGS = {
  tf: ["TF", "[-1,1]", "-1..1", "[−1, 1]", "-1 to 1", "-1-1", "mean=0.5 std=0.5", "mean=127.5;std=127.5"],
  unit: ["0-1", "[0, 1]", "std=255"],
  raw: ["none", "0-255", "rgb"],
  torch: ["imagenet", "mean=[0.485, 0.456, 0.406], std=[0.229, 0.224, 0.225]"],
  caffe: ["bgr mean=103.939,116.779,123.68", "caffe bgr"],
  "raw bgr mean=104,117,123 std=1,1,1": ["mean=104,117,123,bgr"],
  "raw rgb mean=123.68,116.779,103.939 std=1,1,1": ["caffe rgb"],
  "raw rgb mean=0,0,0 std=0.5,0.5,0.5": ["0-510"],
};

describe("preprocessing", () => {
  it("gives each spelling one name, which reads back as itself", () => {
    for (const [name, spellings] of Object.entries(SPELLINGS)) {
      for (const spelling of [name, ...spellings]) assert.equal(canonical(spelling), name, spelling);
    }
  });

  it("refuses what it cannot be sure of", () => {
    for (const text of ["", "constructor", "1-0", "mean=1,2", "std=0", "mean=1 mean=2", "bgr rgb", "mean=1 2 3"]) {
      assert.throws(() => parsePreprocessing(text), { name: "InputError", message: /--preprocess/ }, text);
    }
  });
});
