import { InvalidArgumentError, LimitError, messageOf } from '@ohmline/contracts';
import { promisify } from 'node:util';
import { SaxesParser } from 'saxes';
import { type Entry, open, type Options, type ZipFile } from 'yauzl';

/** Parts other than sheets are held in memory. */
const MAX_PART_BYTES = 256 * 2 ** 20;

/** Elements and attributes come without their namespace prefix, which each writer chooses itself. */
export interface XmlHandler {
  open?(name: string, attribute: (name: string) => string | undefined): void;
  text?(text: string): void;
  close?(name: string): void;
}

/** The zip file of a workbook. Nothing is ever unpacked to disk. */
export class PackageReader {
  private constructor(
    private readonly zip: ZipFile,
    private readonly entries: ReadonlyMap<string, Entry>,
  ) {}

  static async open(path: string): Promise<PackageReader> {
    try {
      const zip = await promisify<string, Options, ZipFile>(open)(path, { autoClose: false });
      const entries = new Map<string, Entry>();
      zip.on('entry', (entry: Entry) => entries.set(entry.fileName.toLowerCase(), entry));
      await new Promise((resolve, reject) => zip.once('end', resolve).once('error', reject));
      return new PackageReader(zip, entries);
    } catch (cause) {
      throw unreadable(messageOf(cause), cause);
    }
  }

  /** A part that the workbook lacks is passed over. */
  async read(part: string, handler: XmlHandler): Promise<void> {
    if ((this.entries.get(part.toLowerCase())?.uncompressedSize ?? 0) > MAX_PART_BYTES) {
      throw new LimitError(`The workbook's ${part} exceeds 256 MB. Save the sheet as CSV.`);
    }
    for (const steps = this.stream(part, handler); !(await steps.next()).done;);
  }

  /** Pauses after each chunk, so that the caller can take what the handler has found. */
  async *stream(part: string, handler: XmlHandler): AsyncGenerator<undefined> {
    const entry = this.entries.get(part.toLowerCase());
    if (!entry) return;
    const parser = new SaxesParser();
    const local = (name: string): string => name.slice(name.indexOf(':') + 1);
    parser.on('opentag', ({ name, attributes }) =>
      handler.open?.(
        local(name),
        (wanted) =>
          attributes[wanted] ?? Object.entries(attributes).find(([key]) => local(key) === wanted)?.[1],
      ),
    );
    parser.on('text', (text) => handler.text?.(text));
    parser.on('cdata', (text) => handler.text?.(text));
    parser.on('closetag', ({ name }) => handler.close?.(local(name)));
    try {
      const bytes = await promisify(this.zip.openReadStream.bind(this.zip) as OpenReadStream)(entry);
      for await (const text of bytes.setEncoding('utf8')) {
        parser.write(text);
        yield;
      }
      parser.close();
    } catch (cause) {
      throw unreadable(`${part}: ${messageOf(cause)}`, cause);
    }
  }

  close(): void {
    this.zip.close();
  }
}

type OpenReadStream = (
  entry: Entry,
  done: (error: Error | null, stream: NodeJS.ReadableStream) => void,
) => void;

export function unreadable(reason: string, cause?: unknown): InvalidArgumentError {
  return new InvalidArgumentError(
    `Cannot read the file as a workbook (${reason}). Save it as .xlsx, without a password.`,
    { cause },
  );
}
