import { InvalidArgumentError, quote } from '@ohmline/contracts';
import iconv from 'iconv-lite';
import { createReadStream } from 'node:fs';
import { readHead } from '../file-head.js';
import { remedy } from '../file-options.js';

const MARKS: [encoding: string, mark: Buffer][] = [
  ['utf-8', Buffer.from([0xef, 0xbb, 0xbf])],
  ['utf-32le', Buffer.from([0xff, 0xfe, 0, 0])],
  ['utf-32be', Buffer.from([0, 0, 0xfe, 0xff])],
  ['utf-16le', Buffer.from([0xff, 0xfe])],
  ['utf-16be', Buffer.from([0xfe, 0xff])],
];

/** The encodings without a byte-order mark that tables are found in, by the detector's names. */
const CANDIDATES = [
  ...[1252, 1250, 1251, 1253, 1254, 1255, 1256, 1257, 874, 932, 949, 850].map((number) => `cp${number}`),
  ...['gb18030', 'big5', 'euc-jp', 'koi8-r', 'iso-8859-2', 'mac-roman'],
];
const WESTERN = 'windows-1252';
const SAMPLE_BYTES = 2 ** 16;
/** The detector knows prose, and a few names tell it little. So another encoding must fit this much better. */
const WESTERN_HEAD_START = 2;
/** Western text has its accented letters among plain ones, no symbol in a word, and seldom Icelandic letters. */
const NOT_WESTERN =
  /[\uFFFDðþýÐÞÝŸ]|[\u00C0-\u00FF]{4}|\p{L}[¹¿¡¥£¤¦§¨©ª«¬¯±¶¸»¼½¾×÷†‡ˆ‰‹›ƒ˜]\p{L}|\p{L}{2}³\p{L}/u;

export interface DetectedEncoding {
  encoding: string;
  notes: string[];
}

/** Reads a text file in pieces, without its byte-order mark. */
export async function* readText(path: string, encoding: string): AsyncGenerator<string> {
  const decoder = iconv.getDecoder(encoding);
  for await (const chunk of createReadStream(path)) yield decoder.write(chunk as Buffer);
  yield decoder.end() ?? '';
}

/** A byte-order mark decides, and then valid UTF-8. Anything else is a guess, and is reported. */
export async function detectEncoding(path: string, given: string | undefined): Promise<DetectedEncoding> {
  const certain = given === undefined ? await unicodeOf(path) : await checked(given, path);
  return certain === undefined ? guess(await linesBeyondAscii(path)) : { encoding: certain, notes: [] };
}

async function checked(encoding: string, path: string): Promise<string> {
  const isKnown: boolean = iconv.encodingExists(encoding);
  if (!isKnown)
    throw new InvalidArgumentError(`The encoding ${quote(encoding)} is unknown. Try utf-8 or cp1250.`);
  if (!/^utf-?8/i.test(encoding) || (await isUtf8(path))) return encoding;
  throw new InvalidArgumentError(`The file is not valid UTF-8. ${remedy('encoding=cp1252')}`);
}

async function unicodeOf(path: string): Promise<string | undefined> {
  const head = await readHead(path, 4096);
  const marked = MARKS.find(([, mark]) => head.subarray(0, mark.length).equals(mark))?.[0];
  if (marked) return checked(marked, path);
  if (head.includes(0)) return unmarkedUtf16(head);
  return (await isUtf8(path)) ? 'utf-8' : undefined;
}

/** They may be few, and far down in the file. */
async function linesBeyondAscii(path: string): Promise<Buffer> {
  let sample = '';
  for await (const text of readText(path, 'latin1')) {
    sample += text
      .split(/(?<=[\r\n])/)
      .filter((line) => /[\x80-\xFF]/.test(line))
      .join('');
    if (sample.length > SAMPLE_BYTES) break;
  }
  return Buffer.from(sample, 'latin1');
}

async function guess(sample: Buffer): Promise<DetectedEncoding> {
  const { detectAll } = await import('jschardet');
  const western = iconv.decode(sample, WESTERN);
  const advice = remedy('encoding=cp1250', 'whichever encoding it has');
  const headStart = NOT_WESTERN.test(western) ? 1 : WESTERN_HEAD_START;
  const [best] = detectAll(sample, { minimumThreshold: 0, detectEncodings: CANDIDATES })
    .map(({ encoding, confidence }) => {
      const name = encoding?.toLowerCase().replace('macroman', 'macintosh') ?? '';
      const text = iconv.encodingExists(name) ? iconv.decode(sample, name) : '\uFFFD\n';
      return { name, text, fit: confidence * (name === WESTERN ? headStart : 1) };
    })
    // The sample may end in the middle of a character.
    .filter(({ text }) => !text.slice(0, -1).includes('\uFFFD') && !mixesScripts(text))
    .sort((a, b) => b.fit - a.fit);
  const text = best?.text ?? western;
  const example = quote(/[^\s,;|"]{0,40}[^\0-\x7F][^\s,;|"]{0,40}/.exec(text)?.[0] ?? text);
  if (!best || isMostlyUtf8(sample))
    throw new InvalidArgumentError(
      `The file is in no single encoding that is known: it would read ${example}. ${advice}`,
    );
  const note = `The file is not UTF-8, and was read as ${best.name}, which gives ${example}. If that is wrong: ${advice}`;
  return { encoding: best.name, notes: [note] };
}

/** In any other encoding, few of the bytes beyond ASCII happen to make a character of UTF-8. */
function isMostlyUtf8(sample: Buffer): boolean {
  const text = sample.toString();
  return (text.match(/[^\0-\x7F\uFFFD]/g)?.length ?? 0) >= (text.match(/\uFFFD/g)?.length ?? 0);
}

/** The wrong encoding turns the ü of Zürich into a Chinese or a Cyrillic letter, in the middle of a Latin word. */
function mixesScripts(text: string): boolean {
  const words = text.match(/\p{L}+/gu)?.filter((word) => /\P{Script=Latin}/u.test(word)) ?? [];
  const latin = words.join('').match(/[a-z]/gi)?.length ?? 0;
  return words.length > 0 && 2 * latin >= words.join('').length;
}

/** In UTF-16, each ASCII character has its zero byte on the same side. */
function unmarkedUtf16(head: Buffer): string {
  const zerosAt = (parity: number): number =>
    head.filter((byte, index) => byte === 0 && index % 2 === parity).length;
  const even = zerosAt(0);
  const odd = zerosAt(1);
  if (odd > head.length / 8 && even < odd / 10) return 'utf-16le';
  if (even > head.length / 8 && odd < even / 10) return 'utf-16be';
  throw new InvalidArgumentError(
    'The file is not text. Name its format, or store it as it is with the format binary.',
  );
}

async function isUtf8(path: string): Promise<boolean> {
  const decoder = new TextDecoder('utf-8', { fatal: true });
  try {
    for await (const chunk of createReadStream(path)) decoder.decode(chunk as Buffer, { stream: true });
    decoder.decode();
    return true;
  } catch (error) {
    if ((error as NodeJS.ErrnoException).code === 'ERR_ENCODING_INVALID_ENCODED_DATA') return false;
    throw error;
  }
}
