// Guesses the code page of text that is not Unicode. A table gives few words to go by, too few for statistics alone,
// so each code page must first give words that its language could have.

interface CodePage {
  /** As `TextDecoder` and jschardet call it. */
  names: [string, string];
  /** Matches a whole word that is plausible in it. */
  word: RegExp;
  /** Whether a character's two bytes lie among those of everyday use. */
  isCommon?: (lead: number, trail: number) => boolean;
  /** Multiplies jschardet's confidence. */
  weight?: number;
  /** The confidence that any text gets. */
  chance?: number;
}

/** Two or more letters: small ones, or capitals, or small letters after one capital. */
const cased = (script: string) =>
  new RegExp(
    `^(?=.*\\p{L}{2})(?=[\\p{sc=${script}}\\d]+$)(\\p{Lu}?[\\p{Ll}\\d]*|[\\p{Lu}\\d]+|(\\p{Lu}\\p{Ll}{2,})+)$`,
    "u",
  );
// Accents are sprinkled among plain letters; a word of three or more and nothing else is another script.
const LATIN = /^(?=.*[A-Za-z\d]|.{1,2}$)(?!.*[^ -~]{4})(?!.*[\p{Ll}][^\P{Lu}A-Z])[\p{sc=Latin}\d°²³µ€£§×÷±¼½¾]+$/u;
const HAN = /^[\p{sc=Han}\w]+$/u;

// All Latin code pages fit the same words, so another must be much likelier to win.
const WESTERN: CodePage = { names: ["windows-1252", "windows-1252"], word: LATIN, weight: 2 };
const CODE_PAGES: CodePage[] = [
  WESTERN,
  { names: ["windows-1250", "windows-1250"], word: LATIN },
  { names: ["windows-1254", "windows-1254"], word: LATIN },
  { names: ["windows-1251", "windows-1251"], word: cased("Cyrillic") },
  { names: ["windows-1253", "windows-1253"], word: cased("Greek") },
  { names: ["gbk", "gb18030"], word: HAN, isCommon: (lead, trail) => lead >= 0xa1 && lead <= 0xd7 && trail >= 0xa1 },
  { names: ["big5", "big5"], word: HAN, isCommon: (lead) => lead >= 0xa1 && lead <= 0xc6 },
  { names: ["shift_jis", "cp932"], word: /^[\p{sc=Han}ぁ-ヿ\w]+$/u, isCommon: (lead) => lead <= 0x98 },
  // Korean has few syllables, so even Chinese that is misread as Korean scores well.
  {
    names: ["euc-kr", "cp949"],
    weight: 0.5,
    chance: 0.1,
    word: /^[\p{sc=Hangul}\w]+$/u,
    isCommon: (lead) => lead >= 0xa1 && lead <= 0xc8,
  },
];

// Only the names in zip files still use it.
const DOS_CYRILLIC: CodePage = { names: ["ibm866", "ibm866"], word: cased("Cyrillic") };

// How far below the most plausible code page another may lie, and still be put to the statistics.
const NEARLY = 0.15;

/** Windows-1252 at 0x80-0x9f. Some Node releases decode it as Latin-1, which has control codes there. */
const WINDOWS_1252 = "€\x81‚ƒ„…†‡ˆ‰Š‹Œ\x8dŽ\x8f\x90‘’“”•–—˜™š›œ\x9džŸ";

// What Python, Java and Windows call some of them.
const ALIASES: Record<string, string> = {
  cp932: "shift_jis",
  "shift-jis": "shift_jis",
  cp936: "gbk",
  cp949: "euc-kr",
  cp950: "big5",
  "latin-1": "latin1",
  "utf-8-sig": "utf-8",
};

/** An encoding's standard name, or undefined where there is no such encoding. */
export function decoderName(encoding: string): string | undefined {
  try {
    return new TextDecoder(ALIASES[encoding.toLowerCase()] ?? encoding).encoding;
  } catch {
    return undefined;
  }
}

/** Decodes a stream, chunk by chunk. */
export function decoderOf(encoding: string): (bytes: Buffer) => string {
  const decoder = new TextDecoder(decoderName(encoding));
  if (decoder.encoding !== "windows-1252") return (bytes) => decoder.decode(bytes, { stream: true });
  return (bytes) =>
    bytes.toString("latin1").replace(/[\x80-\x9f]/g, (code) => WINDOWS_1252[code.charCodeAt(0) - 0x80]!);
}

/** The distinct words of some text that have bytes beyond ASCII. No code page uses these separators within a character. */
export function foreignWords(bytes: Buffer): string[] {
  return bytes
    .toString("latin1")
    .split(/[\0-/:-?]+/)
    .filter((word) => /[\x80-\xff]/.test(word));
}

/** The likeliest code page for words that are given as one character a byte. */
export async function guessCodePage(words: ReadonlySet<string>, also?: "ibm866"): Promise<string> {
  const pages = also ? [...CODE_PAGES, DOS_CYRILLIC] : CODE_PAGES;
  const samples = Array.from(words, (word) => Buffer.from(word, "latin1"));
  const fits = pages.map((page) => samples.reduce((sum, word) => sum + plausibility(page, word), 0) / samples.length);
  const plausible = pages.filter((_, index) => fits[index]! >= Math.max(...fits) - NEARLY);
  if (plausible.length === 1) return plausible[0]!.names[0];
  const { detectAll } = await import("jschardet");
  const text = Buffer.from(` ${[...words].join(" ")} `, "latin1");
  const scoreOf = (page: CodePage) => {
    const detectEncodings = [...new Set([page.names[1], WESTERN.names[1]])];
    const found = detectAll(text, { detectEncodings, minimumThreshold: 0 });
    const own = found.find(({ encoding }) => (encoding?.toLowerCase() === WESTERN.names[1]) === (page === WESTERN));
    return (0.01 + Math.max(0, (own?.confidence ?? 0) - (page.chance ?? 0))) * (page.weight ?? 1);
  };
  const scores = plausible.map(scoreOf);
  return plausible[scores.indexOf(Math.max(...scores))]!.names[0];
}

function plausibility({ names, word, isCommon }: CodePage, bytes: Buffer): number {
  const text = decoderOf(names[0])(Buffer.concat([bytes, Buffer.from(" ")]));
  if (
    !text
      .split(/[\s_‘’“”«»–—…№\u3000-\u3004\u3008-\u3011\uff01-\uff5e]+/u)
      .every((part) => part === "" || word.test(part))
  )
    return 0;
  let [common, all] = [0, 0];
  for (let at = 0; isCommon && at < bytes.length; at++) {
    if (bytes[at]! < 0x80) continue;
    all++;
    common += Number(isCommon(bytes[at]!, bytes[++at] ?? 0));
  }
  return isCommon ? (1 + (3 * common) / all) / 4 : 1;
}
