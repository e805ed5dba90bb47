// Arrow's extension types: a field of a plain type, whose metadata say what its values mean.

import type { JsonValue } from '@bufbuild/protobuf';
import { decodeKeepingFloats, parseJson, quote } from '@ohmline/contracts';
import { periods } from './periods.js';
import { TEXTS, UUIDS, type ValueType } from './value-types.js';

/** Marks a field whose text is Ohmline's tagged JSON. */
export const JSON_KEY = 'ohmline.json';
const NAME_KEY = 'ARROW:extension:name';
const DETAILS_KEY = 'ARROW:extension:metadata';

/** By name, each with the type of column that it must lie in. */
const EXTENSIONS = new Map<string, [storage: string, typeOf: (details: string) => ValueType]>([
  ['arrow.uuid', ['bytes', () => UUIDS]],
  ['arrow.json', ['string', () => TEXTS]],
  ['arrow.bool8', ['int64', () => ({ column: { type: 'bool' }, decode: (raw) => Number(raw) !== 0 })]],
  ['pandas.period', ['int64', (details) => periods(/"freq": *"([^"]*)"/.exec(details)?.[1] ?? '')]],
]);

export interface Described {
  name: string;
  metadata: ReadonlyMap<string, string>;
}

/** @param storage The field's plain type. */
export function extended(storage: ValueType, field: Described | undefined): ValueType {
  if (field?.metadata.has(JSON_KEY) && storage.column.type === 'string')
    return {
      column: { type: 'json' },
      decode: (raw) => decodeKeepingFloats(parseJson(storage.decode(raw) as string) as JsonValue),
    };
  const [needed, typeOf] = EXTENSIONS.get(field?.metadata.get(NAME_KEY) ?? '') ?? [];
  return typeOf && needed === storage.column.type ? typeOf(field?.metadata.get(DETAILS_KEY) ?? '') : storage;
}

export function doubtAboutExtension({ name, metadata }: Described): string[] {
  const extension = metadata.get(NAME_KEY);
  if (extension === undefined || EXTENSIONS.has(extension)) return [];
  return [
    `${quote(name)} has the extension type ${quote(extension)}, and was read as the plain values that it is made of. ` +
      'Convert it before you write the file, if they mean something else.',
  ];
}
