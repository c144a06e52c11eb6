import assert from "node:assert/strict";
import { join } from "node:path";
import { listImages } from "../../dist/data/layouts/list-images.js";
import { openTable } from "../../dist/data/tables/table.js";
import { scratchFolder } from "../support/folders.js";
import { writeTree } from "../support/images.js";
import { recordingMonitor } from "../support/monitor.js";

async function list(files, table) {
  const root = writeTree(scratchFolder(), Object.fromEntries(files.map((path) => [path, ""])));
  writeTree(root, { "labels.csv": typeof table === "function" ? table(root) : table });
  const monitor = recordingMonitor();
  const { images, skipped } = await listImages(root, { labels: join(root, "labels.csv") }, monitor);
  return {
    rows: images.map(({ path, label, split }) => `${path} ${label} ${split}`),
    skipped,
    notices: monitor.ofType("notice"),
  };
}

describe("label tables", () => {
  const FILES = ["img/a.jpg", "img/b.png", "img/e\u0301.jpg", "img/a.txt"];
  const CLEAN = 'path,label,split\nimg/a.jpg,"cat, big",train\nimg/b.png,œuf,test\nimg/é.jpg,café,validation\n';
  const delimited = (delimiter) => CLEAN.replace(/,(?! )/g, delimiter).replaceAll('"', "");
  const spellings = {
    clean: CLEAN,
    "a BOM and CRLF": `\ufeff${CLEAN.replaceAll("\n", "\r\n")}`,
    "bare CR": CLEAN.replaceAll("\n", "\r"),
    "UTF-16 with tabs": Buffer.from(`\ufeff${delimited("\t")}`, "utf16le"),
    "big-endian UTF-16 with no mark": Buffer.from(CLEAN, "utf16le").swap16(),
    "Windows-1252": Buffer.from(CLEAN.replace("œ", "\x9c"), "latin1"),
    NFD: CLEAN.normalize("NFD"),
    semicolons: delimited(";"),
    "a sep= line": `sep=;\n${delimited(";")}`,
    "a title and blank rows": `Pets, 2024,,\n\n${CLEAN.replaceAll("\n", "\n,,\n")}`,
    "padded cells": CLEAN.replace(/,(?! )/g, " , "),
    "other header names": CLEAN.replace("path,label,split", "File Name,CLASS,Set"),
    "unknown header names": CLEAN.replace("path,label,split", "Datei,Tier,Teil"),
    "no header": CLEAN.replace(/.*\n/, ""),
    "an index column": CLEAN.trim()
      .split("\n")
      .map((line, i) => `${i || ""},${line}`)
      .join("\n"),
    "two files joined": CLEAN + CLEAN,
    "other split names": CLEAN.replace("validation", "Val").replace(",test", ",TESTING"),
    backslashes: CLEAN.replaceAll("img/", ".\\img\\"),
    "no extensions": CLEAN.replace(/\.(jpg|png)/g, ""),
    "bare names in another case": CLEAN.replaceAll("img/", "").replace(".png", ".PNG"),
    "absolute paths": (root) => CLEAN.replaceAll("img/", `${root}/img/`),
    "another machine's paths": CLEAN.replaceAll("img/", "C:\\data\\img\\"),
  };
  for (const [name, table] of Object.entries(spellings)) {
    it(`reads the same table with ${name}`, async () => {
      const { rows, skipped } = await list(FILES, table);
      assert.deepEqual(rows, ["img/a.jpg cat, big train", "img/b.png œuf test", "img/e\u0301.jpg café validation"]);
      assert.deepEqual(skipped, []);
    });
  }

  it("tells numeric names from numeric labels with no header", async () => {
    const { rows } = await list(["0.png", "1.png", "2.png"], "1,0\n1,1\n0,2\n");
    assert.deepEqual(rows, ["0.png 1 train", "1.png 1 train", "2.png 0 train"]);
  });

  it("names missing files, unlabelled rows and images that the table leaves out", async () => {
    const { rows, skipped, notices } = await list(
      ["1.jpg", "2.jpg", "3.jpg"],
      "gone.jpg,a\n1.jpg,a\n2.jpg,\ndogs/3.jpg,b\n",
    );
    assert.deepEqual(rows, ["1.jpg a train"]);
    assert.deepEqual(
      skipped.map(({ path, reason }) => `${path}: ${reason.split(" of")[0]}`),
      ["2.jpg: no label (line 3", "dogs/3.jpg: no such file (line 4", "gone.jpg: no such file (line 1"],
    );
    assert.match(notices.find(({ code }) => code === "images-not-in-table").message, /"3\.jpg"\.$/);
  });

  it("uses split folders for the splits, and the split column to choose between them", async () => {
    const files = ["test/1.jpg", "train/1.jpg"];
    const expected = ["test/1.jpg b test", "train/1.jpg a train"];
    assert.deepEqual((await list(files, "path,label\ntrain/1.jpg,a\ntest/1.jpg,b")).rows, expected);
    assert.deepEqual((await list(files, "path,label,split\n1.jpg,a,train\n1.jpg,b,test")).rows, expected);
  });

  const faults = [
    ["path,label\n1,a", /line 2: "1" could be any of "1.jpg", "1.png"/],
    ["path,label\n1.jpg,a\n./1.jpg,b", /line 3: 1.jpg is "b" here, but "a" on line 2/],
    ["path,label,split\n1.jpg,a,holdout", /line 2: "holdout" is not a split/],
    ["path,label\n1.jpg,cat, big", /line 2 has 3 cells/],
    ["1.png,dog\n1.jpg,cat, big", /line 2 has 3 cells/],
    ['path,label\n\n1.jpg,"a\n1.png,b\n', /line 3: a double quote is never closed/],
    ["path,label\n,a", /line 2: the path is empty/],
    ["path,label,Label\n1.jpg,a,b", /both "label" and "Label"/],
    ["file,cat,dog\n1.jpg,1,1\n1.png,0,1", /line 2: 1.jpg has the labels "cat", "dog". Add --task multilabel/],
    ["file,cat,dog\n1.jpg,1,0\n1.png,n/a,1", /line 3: "cat" is "n\/a", but 0 or 1 elsewhere/],
    [Buffer.concat([Buffer.from("1.jpg,Lu"), Buffer.of(0xeb), Buffer.from(" Lübâ-Raç\n1.png,Möwe\n")]), /mixes UTF-8/],
    ["file,age,sex\n1.jpg,31,f", /label column .* "age", "sex". Name it with --label-column/],
    ["path,label\nx/1.jpg,a\ny/1.png,b", /under both "x\/" and "y\/"/],
    ["path,label\n9.jpg,a", /labels no file/],
    ["x,a\ny,b", /--path-column/],
    ["path,label\n", /no rows/],
    ["PK\x03\x04", /Cannot read the zip file/],
    [Buffer.concat([Buffer.from("1.jpg,é\n"), Buffer.from("1.png,é\n", "latin1")]), /mixes UTF-8/],
  ];
  for (const [table, message] of faults) {
    it(`refuses with ${message.source}`, () =>
      assert.rejects(list(["1.jpg", "1.png"], table), { name: "InputError", message }));
  }
});

describe("openTable", () => {
  async function read(content) {
    const path = join(writeTree(scratchFolder(), { "t.csv": content }), "t.csv");
    const table = await openTable(path, { year: { names: [["year"]] }, units: { names: [["units sold"]] } });
    const rows = [];
    for await (const row of table.rows()) rows.push(row);
    return { ...table, rows };
  }

  it("gives each row the line that it starts on, and keeps empty cells in place", async () => {
    const { columns, rows } = await read('Sales\r\nnote\tUNITS_SOLD\tYear\r\n"a\r\nb"\t1\t2020\r\n\r\n\t\t2021');
    assert.deepEqual(columns, { year: 2, units: 1 });
    assert.deepEqual(rows, [
      { line: 3, cells: ["a\nb", "1", "2020"] },
      { line: 6, cells: ["", "", "2021"] },
    ]);
  });

  it("judges the encoding by the whole file, across its chunks", async () => {
    const late = await read(Buffer.from(`year,units sold\n${"2020,123456789\n".repeat(6000)}2021,é`, "latin1"));
    assert.deepEqual(late.rows.at(-1), { line: 6002, cells: ["2021", "é"] });
    const wide = await read(`year,units sold\r\n${"1,猫猫猫猫猫猫猫猫猫\r\n".repeat(9000)}`);
    assert.deepEqual([...new Set(wide.rows.map(({ cells }) => cells[1]))], ["猫猫猫猫猫猫猫猫猫"]);
    assert.equal(wide.rows.at(-1).line, 9001);
  });
});
