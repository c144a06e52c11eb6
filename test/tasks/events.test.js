import assert from "node:assert/strict";
import { parseNumber } from "../../dist/data/tables/numbers.js";
import { parseDate, periodName, periodNumber } from "../../dist/tasks/forecast/events/periods.js";
import { pivotEvents } from "../../dist/tasks/forecast/events/pivot.js";
import { recordingMonitor } from "../support/monitor.js";
import { textFile } from "./support/data.js";

const HEADER = "CLASS_ID,CHANNEL_ID,YEAR,MONTH,UNITS\n";

async function pivot(text, rules = {}) {
  const monitor = recordingMonitor();
  const { entities, start, rows } = await pivotEvents(
    [textFile(text)],
    { period: "month", gaps: "previous", ...rules },
    monitor,
  );
  const notices = monitor.ofType("notice").map(({ code }) => code);
  return { entities, from: periodName(start, rules.period ?? "month"), rows: rows.map((row) => [...row]), notices };
}

describe("tables of events", () => {
  const EVENTS = `${HEADER}b,1,2021,2,5\na,1,2020,12,1\na,2.0,2020,12,2\nb,1,2020,12,4\na,1,2021,1,NA\nb,1,2021,1,-3\na,1,2021,2,7`;

  it("sums duplicates, marks gaps, and reports both", async () => {
    assert.deepEqual(await pivot(EVENTS), {
      entities: ["a", "b"],
      from: "2020-12",
      rows: [
        [3, 4],
        [NaN, -3],
        [7, 5],
      ],
      notices: ["events-without-value", "duplicate-events", "gaps"],
    });
    assert.deepEqual((await pivot(EVENTS, { gaps: "zero" })).rows[1], [0, -3]);
  });

  it("points out entities whose names nearly match", async () => {
    assert.deepEqual((await pivot(`${HEADER}Nuts,1,2020,1,1\nnuts.,1,2020,1,2`)).notices, ["similar-entities"]);
  });

  it("picks one channel, or keeps channels apart", async () => {
    assert.deepEqual((await pivot(EVENTS, { channel: "2" })).rows, [[2]]);
    assert.deepEqual((await pivot(EVENTS, { entityColumn: "CLASS_ID,CHANNEL_ID" })).entities, ["a/1", "a/2", "b/1"]);
  });

  it("takes the decimal mark and the order of dates from the whole file", async () => {
    const text = "Sales\n\nShop;Day;Sold\r\nx;01.02.2024;1.234\r\nx;13.03.2024;0,5\r\n";
    const { from, rows } = await pivot(text, { entityColumn: "shop", dateColumn: "day", valueColumn: "sold" });
    assert.deepEqual([from, rows], ["2024-02", [[1234], [0.5]]]);
  });

  it("refuses what it cannot read for certain", async () => {
    const refused = (text, message) => assert.rejects(pivot(text), { name: "InputError", message });
    await refused("entity;date;value\nx;2024-01;1.234", /line 2.*--decimal/);
    await refused("entity,date,value\nx,01/02/2024,1", /line 2.*--date-order/);
    await refused(`${HEADER}a,1,2020,13,1`, /line 2, column MONTH/);
    await refused(`${HEADER}a,1,2020,1,12 boxes`, /line 2, column UNITS/);
    await refused(`${HEADER}a,1,2020,1,1\na,1,2202,2,1`, /stray date/);
    await refused("shop,when,sold\nx,2024-01,1", /--entity-column/);
  });

  it("reads numbers and dates in their usual spellings", () => {
    const numbers = {
      "1,234.5": 1234.5,
      "(12)": -12,
      "−3": -3,
      "$1,000": 1000,
      "1.2E+3": 1200,
      "1\u00a0000": 1000,
      "1,5": undefined,
    };
    for (const [text, value] of Object.entries(numbers)) assert.equal(parseNumber(text, "point"), value, text);
    for (const text of ["2024-03-18T23:30:00Z", "20240318", "18 March 2024", "Mar 18th, 2024", "18/3/2024 9:00"]) {
      assert.deepEqual(parseDate(text, "dmy"), { year: 2024, month: 3, day: 18 }, text);
    }
    assert.equal(parseDate("2023-02-29", "dmy"), undefined);
    // A Sunday.
    assert.equal(periodName(periodNumber({ year: 2024, month: 3, day: 24 }, "week"), "week"), "2024-03-18");
  });
});
