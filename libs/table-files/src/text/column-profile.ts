import { TimeProfile } from './dates.js';
import { NumberProfile } from './numbers.js';

/** What programs write for a missing number or time. In a column of text these stay text: NA is Namibia. */
export const MISSING_MARKERS = new Set([
  'NA',
  'N/A',
  'n/a',
  '#N/A',
  '<NA>',
  'NaN',
  'nan',
  'NaT',
  'NULL',
  'null',
  'None',
  '\\N',
]);

/** With a decimal comma, 192.168.178.101 is a number too. */
const IP_ADDRESS = /^(?:(?:25[0-5]|2[0-4]\d|1?\d?\d)(?:\.(?!$)|$)){4}$/;

/** How a sheet has stored a cell that is no number: as a plain string, or with the format Text. */
export type Storage = 'string' | 'text';

/** Two ways to read a column, and the first value on which they differ. */
export class Readings<Profile extends { viable: boolean; add(text: string): unknown }> {
  disputed?: string;

  constructor(readonly both: readonly [Profile, Profile]) {}

  add(text: string): void {
    const [first, second] = this.both;
    if (!first.viable && !second.viable) return;
    if (first.add(text) !== second.add(text)) this.disputed ??= text;
  }

  /** The one reading that fits, where the column itself rules out the other. */
  get proven(): Profile | undefined {
    const viable = this.both.filter((profile) => profile.viable);
    return viable.length === 1 ? viable[0] : undefined;
  }

  get isAmbiguous(): boolean {
    return this.disputed !== undefined && this.both.every((profile) => profile.viable);
  }
}

/** Everything that a column's text could be, narrowed by each value in turn. */
export class ColumnProfile {
  isEmpty = true;
  hasOnlyMarkers = true;
  isBoolean = true;
  hasOnlyAddresses = true;
  /** For each kind of storage, the first value that has it. */
  readonly stored: Partial<Record<Storage, string>> = {};
  readonly numbers = new Readings([new NumberProfile('.'), new NumberProfile(',')]);
  readonly times = new Readings([new TimeProfile(true), new TimeProfile(false)]);

  /** Whether it is meant as text, whatever its values look like. */
  get isMeantAsText(): boolean {
    return !this.hasOnlyMarkers && (this.hasOnlyAddresses || this.stored.text !== undefined);
  }

  add(text: string, storage?: Storage): void {
    this.isEmpty = false;
    if (MISSING_MARKERS.has(text)) return;
    this.hasOnlyMarkers = false;
    if (storage) this.stored[storage] ??= text;
    this.hasOnlyAddresses &&= IP_ADDRESS.test(text);
    this.isBoolean &&= /^(?:true|false)$/i.test(text);
    this.numbers.add(text);
    this.times.add(text);
  }
}
