/** Skips a test that this machine cannot run, and says why. */
export function skip(test, hint) {
  console.log(`      skipped: ${hint}`);
  test.skip();
}

/** For missing data or programs. CI has them all, so there the test fails. */
export function skipUnlessCi(test, hint) {
  if (process.env.CI === "true" || !test) throw new Error(hint);
  skip(test, hint);
}
