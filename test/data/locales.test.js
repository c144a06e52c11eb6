// Each reader of tables, on files as spreadsheets save them around the world.
import assert from "node:assert/strict";
import { join } from "node:path";
import { zipSync } from "fflate";
import iconv from "iconv-lite";
import { listImages } from "../../dist/data/layouts/list-images.js";
import { openEmbeddings } from "../../dist/data/tables/embeddings.js";
import { featurize } from "../../dist/index.js";
import { npyHeader } from "../../dist/io/npy.js";
import { readClassList } from "../../dist/tasks/segment/masks/class-list.js";
import { scratchFolder } from "../support/folders.js";
import { writeTree } from "../support/images.js";
import { recordingMonitor } from "../support/monitor.js";

const LOCALES = [
  ["windows-1251", ";", ["кошка", "собака", "лошадь"]],
  ["windows-1252", ";", ["Bär", "Möwe", "œillet"]],
  ["latin1", ";", ["Ø5", "2×2", "½"]],
  ["gbk", ",", ["猫", "狗", "鸟"]],
  ["shift_jis", ",", ["ねこ", "イヌ", "表示"]],
  ["euc-kr", ",", ["고양이", "강아지", "토끼"]],
  ["utf16", "\t", ["кошка", "猫", "Bär"]],
];

const saved = (name, content, others = {}) => join(writeTree(scratchFolder(), { [name]: content, ...others }), name);
const threeRows = () => saved("x.npy", Buffer.concat([npyHeader("float32", [3, 2]), Buffer.alloc(24)]));

async function labelsIn(name, content, options = {}) {
  const labels = saved(name, content, { "0.jpg": "", "1.jpg": "", "2.jpg": "" });
  return (await listImages(join(labels, ".."), { labels, ...options }, recordingMonitor())).images.map(
    ({ label }) => label,
  );
}

describe("tables from other locales", () => {
  for (const [encoding, delimiter, names] of LOCALES) {
    const table = (...rows) => iconv.encode(rows.map((row) => `${row.join(delimiter)}\r\n`).join(""), encoding);

    it(`give their names in ${encoding}, to every reader`, async () => {
      assert.deepEqual(
        await labelsIn("t.csv", table(["file", "label"], ...names.map((name, i) => [`${i}.jpg`, name]))),
        names,
      );
      assert.deepEqual(
        await labelsIn(
          "t.csv",
          table(["file", ...names], ...names.map((_, i) => [`${i}.jpg`, ...[0, 0, 0].with(i, 1)])),
        ),
        names,
      );
      const classes = await readClassList(
        saved("classes.csv", table(["id", "name"], ...names.map((name, id) => [id, name]))),
      );
      assert.deepEqual(
        classes.map(({ name }) => name),
        names,
      );
      const embeddings = await openEmbeddings(threeRows(), saved("y.txt", table(...names.map((name) => [name]))));
      assert.deepEqual(embeddings.labels, names);
      const events = names.flatMap((name) =>
        Array.from({ length: 30 }, (_, day) => [`2024-01-${String(day + 1).padStart(2, "0")}`, name, day]),
      );
      const forecast = { task: "forecast", period: "day", workers: 1, out: join(scratchFolder(), "out") };
      const store = await featurize(saved("e.csv", table(["date", "entity", "value"], ...events)), forecast);
      assert.deepEqual(store.classes.toSorted(), names.toSorted());
    });
  }

  it("are read as --encoding says", async () => {
    const text = iconv.encode("0.jpg,żuk\n1.jpg,łoś\n2.jpg,żuk", "windows-1250");
    assert.deepEqual(await labelsIn("t.csv", text, { encoding: "windows-1250" }), ["żuk", "łoś", "żuk"]);
  });
});

describe("other forms of table", () => {
  it("reads a list separated by spaces", async () =>
    assert.deepEqual(await labelsIn("t.txt", "0.jpg 4\n1.jpg 11\n2.jpg 4\n"), ["4", "11", "4"]));

  it("reads a workbook", async () => {
    const cell = (value, at) =>
      typeof value === "number"
        ? `<c r="${at}"><v>${value}</v></c>`
        : `<c r="${at}" t="inlineStr"><is><t>${value}</t></is></c>`;
    const rows = [
      ["file", "label"],
      ["0.jpg", "кот"],
      ["1.jpg", 7],
      ["2.jpg", "a, b"],
    ].map(([path, label], i) => `<row r="${i + 1}">${cell(path, `A${i + 1}`)}${cell(label, `B${i + 1}`)}</row>`);
    const relations = "http://schemas.openxmlformats.org/officeDocument/2006/relationships";
    const parts = {
      "xl/workbook.xml": `<workbook xmlns:r="${relations}"><sheets><sheet name="S" sheetId="1" r:id="r1"/></sheets></workbook>`,
      "xl/_rels/workbook.xml.rels": `<Relationships><Relationship Id="r1" Type="${relations}/worksheet" Target="worksheets/sheet1.xml"/></Relationships>`,
      "xl/worksheets/sheet1.xml": `<worksheet><sheetData>${rows.join("")}</sheetData></worksheet>`,
    };
    const workbook = zipSync(Object.fromEntries(Object.entries(parts).map(([name, xml]) => [name, Buffer.from(xml)])));
    assert.deepEqual(await labelsIn("t.xlsx", workbook), ["кот", "7", "a, b"]);
  });

  it("reads .npy labels of numbers and of strings", async () => {
    const labels = async (type, data) => {
      const text = `{'descr': '${type}', 'fortran_order': False, 'shape': (3,), }\n`;
      const file = Buffer.concat([
        Buffer.from("\x93NUMPY\x01\x00", "latin1"),
        Buffer.of(text.length, 0),
        Buffer.from(text),
        Buffer.from(data.buffer),
      ]);
      return (await openEmbeddings(threeRows(), saved("y.npy", file))).labels;
    };
    assert.deepEqual(await labels("<i8", BigInt64Array.of(2n, -1n, 10n)), ["2", "-1", "10"]);
    assert.deepEqual(
      await labels(
        "<U2",
        Uint32Array.from("a\0猫犬b\0", (letter) => letter.codePointAt(0)),
      ),
      ["a", "猫犬", "b"],
    );
  });
});
