import { InvalidArgumentError, LimitError, messageOf } from '@ohmline/contracts';
import { Tokenizer, TokenParser } from '@streamparser/json';

const MAX_VALUE_CHARACTERS = 128 * 2 ** 20;
/** Python writes NaN and Infinity, which JSON lacks. They pass through the parser as these numbers. */
const STAND_INS: Partial<Record<string, string>> = { NaN: '0e999', Infinity: '1e999' };

/** A number that was written as 1.0, and so makes its column one of floats. */
export class WholeFloat {
  constructor(readonly value: number) {}
}

class ExactTokenizer extends Tokenizer {
  protected override parseNumber(text: string): number {
    const value = text === STAND_INS.NaN ? NaN : Number(text);
    if (/^-?\d+$/.test(text)) return (Number.isSafeInteger(value) ? value : BigInt(text)) as number;
    return (Number.isInteger(value) ? new WholeFloat(value) : value) as number;
  }
}

/** The values at the top of the text or, with `inList`, the items of those. Several are yielded at a time. */
export async function* jsonValues(texts: AsyncIterable<string>, inList: boolean): AsyncGenerator<unknown[]> {
  const tokenizer = new ExactTokenizer({ emitPartialTokens: false });
  const parser = new TokenParser({ paths: [inList ? '$.*' : '$'], keepStack: false, separator: '' });
  const values: unknown[] = [];
  tokenizer.onToken = (token) => parser.write(token);
  parser.onValue = ({ value }) => values.push(value);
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
    if (!parser.isEnded) parser.end();
  });
  yield values;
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
