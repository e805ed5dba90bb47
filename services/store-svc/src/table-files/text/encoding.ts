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

// Western text has its accented letters among plain ones, and no symbol in the middle of a word.
const NOT_WESTERN =
  /[\uFFFD]|[\u00C0-\u00FF]{4}|\p{L}[¹³¿¡¥£¤¦§¨©ª«¬¯±¶¸»¼½¾×÷†‡ˆ‰‹›ƒ˜]\p{L}|[ÂÃ][\u00A0-\u00BF]|â€/u;

/** Reads a text file in pieces, without its byte-order mark. */
export async function* readText(path: string, encoding: string): AsyncGenerator<string> {
  const decoder = iconv.getDecoder(encoding);
  for await (const chunk of createReadStream(path)) yield decoder.write(chunk as Buffer);
  yield decoder.end() ?? '';
}

/** A byte-order mark decides; then valid UTF-8; then Windows-1252, if the text looks like it. */
export async function detectEncoding(path: string, given: string | undefined): Promise<string> {
  if (given !== undefined) {
    const isKnown: boolean = iconv.encodingExists(given);
    if (!isKnown)
      throw new InvalidArgumentError(`The encoding ${quote(given)} is unknown. Try utf-8 or cp1250.`);
    if (!/^utf-?8/i.test(given) || (await isUtf8(path))) return given;
    throw new InvalidArgumentError(`The file is not valid UTF-8. ${remedy('encoding=cp1252')}`);
  }
  const head = await readHead(path, 4096);
  const marked = MARKS.find(([, mark]) => head.subarray(0, mark.length).equals(mark))?.[0];
  if (marked && marked !== 'utf-8') return marked;
  if (head.includes(0)) return unmarkedUtf16(head);
  if (await isUtf8(path)) return 'utf-8';
  for await (const text of readText(path, 'windows-1252')) {
    const odd = NOT_WESTERN.exec(text);
    if (!odd && !marked) continue;
    const sample = text.slice(Math.max(0, (odd?.index ?? 0) - 10), (odd?.index ?? 0) + 20);
    throw new InvalidArgumentError(
      `The file is neither UTF-8 nor Western European text: it would read ${quote(sample)}. ` +
        remedy('encoding=cp1250', 'whichever encoding it has'),
    );
  }
  return 'windows-1252';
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
