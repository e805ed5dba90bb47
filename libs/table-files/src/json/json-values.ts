import {
  exactNumber,
  InvalidArgumentError,
  LimitError,
  messageOf,
  objectInOrder,
  isPlainObject,
} from '@ohmline/contracts';
import { Tokenizer, TokenParser, TokenType } from '@streamparser/json';

const MAX_VALUE_CHARACTERS = 128 * 2 ** 20;
/** Python writes NaN and Infinity, which JSON lacks. They pass through the parser as these numbers. */
const STAND_INS: Partial<Record<string, string>> = { NaN: '0e999999', Infinity: '1e999999' };
/** An object would reorder or swallow such a key, so it passes through the parser with a NUL before it. */
const FRAGILE_KEY = /^\0*(?:\d+|__proto__)$/;

class ExactTokenizer extends Tokenizer {
  constructor() {
    super({ emitPartialTokens: false });
    // Its own decoder drops a byte-order mark that is part of a text.
    const decoder = new TextDecoder('utf-8', { fatal: true, ignoreBOM: true });
    Object.assign(Reflect.get(this, 'bufferedString') as object, { decoder });
  }

  protected override parseNumber(text: string): number {
    if (text === STAND_INS.NaN) return NaN;
    const number = exactNumber(text);
    const isTooLarge =
      (number === Infinity || number === -Infinity) && !text.endsWith(STAND_INS.Infinity ?? '');
    if (isTooLarge) throw new RangeError(`no float holds ${text}`);
    return number as number;
  }
}

/** The values at the top of the text or, with `inList`, the items of those. Several are yielded at a time. */
export async function* jsonValues(texts: AsyncIterable<string>, inList: boolean): AsyncGenerator<unknown[]> {
  const tokenizer = new ExactTokenizer();
  const parser = new TokenParser({ paths: [inList ? '$.*' : '$'], keepStack: false, separator: '' });
  const values: unknown[] = [];
  let held: string | undefined;
  let hasFragileKeys = false;
  /** Only the next token tells whether a text is a key. */
  const release = (isKey: boolean): void => {
    hasFragileKeys ||= isKey && held !== undefined;
    if (held !== undefined) parser.write({ token: TokenType.STRING, value: isKey ? `\0${held}` : held });
    held = undefined;
  };
  tokenizer.onToken = (token) => {
    release(token.token === TokenType.COLON);
    if (token.token === TokenType.STRING && FRAGILE_KEY.test(token.value as string))
      held = token.value as string;
    else parser.write(token);
  };
  parser.onValue = ({ value }) => values.push(hasFragileKeys ? withOwnKeys(value) : value);
  let line = 1;
  let sinceValue = 0;
  const attempt = (step: () => void): void => {
    try {
      step();
    } catch (cause) {
      throw new InvalidArgumentError(
        `The file is not JSON, at line ${line}: ${messageOf(cause)}. Check that line.`,
        { cause },
      );
    }
  };
  for await (const text of withStandIns(texts)) {
    for (const part of text.split(/(?<=\n)/)) {
      attempt(() => tokenizer.write(part));
      if (part.endsWith('\n')) line += 1;
    }
    sinceValue = values.length > 0 ? 0 : sinceValue + text.length;
    if (sinceValue > MAX_VALUE_CHARACTERS)
      throw new LimitError('One JSON value exceeds 128 MB. Write a list of rows, or JSON Lines.');
    yield values.splice(0);
  }
  attempt(() => {
    tokenizer.end();
    release(false);
    if (!parser.isEnded) parser.end();
  });
  yield values;
}

function withOwnKeys(value: unknown): unknown {
  if (Array.isArray(value)) return value.map(withOwnKeys);
  if (!isPlainObject(value)) return value;
  return objectInOrder(
    Object.entries(value).map(([key, part]) => [
      FRAGILE_KEY.test(key) ? key.slice(1) : key,
      withOwnKeys(part),
    ]),
  );
}

async function* withStandIns(texts: AsyncIterable<string>): AsyncGenerator<string> {
  let held = '';
  let inText = false;
  const replaced = (text: string): string =>
    text.replace(/\\.|"|NaN|Infinity/gs, (token) => {
      if (token === '"') inText = !inText;
      return inText ? token : (STAND_INS[token] ?? token);
    });
  for await (const chunk of texts) {
    // A word or an escape may go on in the next chunk.
    let end = chunk.length;
    while (end > 0 && /[a-z\\]/i.test(chunk.charAt(end - 1))) end -= 1;
    if (end > 0) yield replaced(held + chunk.slice(0, end));
    held = (end > 0 ? '' : held) + chunk.slice(end);
  }
  yield replaced(held);
}
