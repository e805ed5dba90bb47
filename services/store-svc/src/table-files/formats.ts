import { InvalidArgumentError, quote, quoteAll } from '@ohmline/contracts';
import { GZIP_EXTENSION } from './gzip.js';
import type { FileReader, FileWriter } from './table-source.js';

interface FileFormat {
  reader: () => Promise<FileReader>;
  writer: () => Promise<FileWriter>;
}

const delimited = (delimiter: string): FileFormat => ({
  reader: async () => (await import('./delimited/delimited-reader.js')).readDelimited,
  writer: async () => (await import('./delimited/delimited-writer.js')).delimitedWriter(delimiter),
});
const json = (isLines: boolean): FileFormat => ({
  reader: async () => (await import('./json/json-reader.js')).jsonReader(isLines),
  writer: async () => (await import('./json/json-writer.js')).jsonWriter(isLines),
});
const parquet: FileFormat = {
  reader: async () => (await import('./columnar/parquet-reader.js')).readParquet,
  writer: async () => (await import('./columnar/parquet-writer.js')).writeParquet,
};
const arrow: FileFormat = {
  reader: async () => (await import('./columnar/arrow-reader.js')).readArrow,
  writer: async () => (await import('./columnar/arrow-writer.js')).writeArrow,
};
const xlsx: FileFormat = {
  reader: async () => (await import('./xlsx/xlsx-reader.js')).readXlsx,
  writer: async () => (await import('./xlsx/xlsx-writer.js')).writeXlsx,
};

/** Each is loaded when it is first used, which keeps the parsers out of most processes' memory. */
const FORMATS = new Map<string, FileFormat>(
  Object.entries({
    csv: delimited(','),
    tsv: delimited('\t'),
    json: json(false),
    jsonl: json(true),
    ndjson: json(true),
    parquet,
    arrow,
    feather: arrow,
    xlsx,
  }),
);

/** @param name A format, or a file name whose extension is one. `.gz` may follow. */
export function formatNamed(name: string): FileFormat {
  const format = FORMATS.get(name.replace(GZIP_EXTENSION, '').split('.').at(-1)?.toLowerCase() ?? '');
  if (format) return format;
  throw new InvalidArgumentError(
    `${quote(name)} is not of a known table format. Name one of ${quoteAll(FORMATS.keys())}.`,
  );
}
