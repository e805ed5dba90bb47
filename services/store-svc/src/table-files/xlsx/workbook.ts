import { posix } from 'node:path';
import { type PackageReader, unreadable, type XmlHandler } from './package-reader.js';

/** The formats that a workbook uses by number alone, as far as they matter for a cell's value. */
const BUILT_IN_FORMATS = new Map([
  ...[14, 15, 16, 17, 22, 27, 28, 29, 30, 31, 36, 50, 51, 54, 57, 58].map(
    (id) => [String(id), 'yyyy-mm-dd'] as const,
  ),
  ...[18, 19, 20, 21, 32, 33, 45, 46, 47].map((id) => [String(id), 'hh:mm:ss'] as const),
]);

export interface Workbook {
  sheets: { name: string; part: string; isHidden: boolean }[];
  strings: string[];
  /** The number format of each style. */
  formats: string[];
  countsFrom1904: boolean;
}

export async function readWorkbook(parts: PackageReader): Promise<Workbook> {
  const targets = new Map<string | undefined, string>();
  await parts.read('xl/_rels/workbook.xml.rels', {
    open: (_name, attribute) =>
      targets.set(attribute('Id'), posix.resolve('/xl', attribute('Target') ?? '').slice(1)),
  });
  const workbook: Workbook = {
    sheets: [],
    strings: [],
    formats: await readFormats(parts),
    countsFrom1904: false,
  };
  await parts.read('xl/workbook.xml', {
    open(name, attribute) {
      if (name === 'workbookPr')
        workbook.countsFrom1904 ||= ['1', 'true'].includes(attribute('date1904') ?? '');
      if (name !== 'sheet') return;
      const isHidden = (attribute('state') ?? 'visible') !== 'visible';
      workbook.sheets.push({
        name: attribute('name') ?? '',
        part: targets.get(attribute('id')) ?? '',
        isHidden,
      });
    },
  });
  if (workbook.sheets.length === 0) throw unreadable('it has no sheet');
  await parts.read(
    'xl/sharedStrings.xml',
    textCollector('si', (text) => workbook.strings.push(text)),
  );
  return workbook;
}

/** Joins the runs of a text or a value, and leaves out formulas and phonetic guides. */
export function textCollector(element: string, take: (text: string) => void): Required<XmlHandler> {
  let text = '';
  let isWanted = false;
  let isGuide = false;
  return {
    open(name) {
      isGuide ||= name === 'rPh';
      isWanted = (name === 't' || name === 'v') && !isGuide;
    },
    text(more) {
      if (isWanted) text += more;
    },
    close(name) {
      [isWanted, isGuide] = [false, isGuide && name !== 'rPh'];
      if (name !== element) return;
      take(text.replace(/_x([0-9a-f]{4})_/gi, (_, code: string) => String.fromCharCode(parseInt(code, 16))));
      text = '';
    },
  };
}

async function readFormats(parts: PackageReader): Promise<string[]> {
  const codes = new Map<string | undefined, string>(BUILT_IN_FORMATS);
  const formats: string[] = [];
  let isInCells = false;
  await parts.read('xl/styles.xml', {
    open(name, attribute) {
      isInCells ||= name === 'cellXfs';
      if (name === 'numFmt') codes.set(attribute('numFmtId'), attribute('formatCode') ?? '');
      if (name === 'xf' && isInCells) formats.push(codes.get(attribute('numFmtId')) ?? 'General');
    },
    close: (name) => (isInCells &&= name !== 'cellXfs'),
  });
  return formats;
}
