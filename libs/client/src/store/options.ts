import { quote, quoteAll } from '@ohmline/contracts';
import type { NeedsOptions } from './requirements.js';

const PUT_OPTIONS: string[] = [
  'attributes',
  'versionAttributes',
  'append',
  'replace',
  'kind',
  'kindMeta',
  'tag',
  'requestId',
  'ifVersion',
  'layout',
  'index',
  'sql',
  'require',
  'requirements',
  'secrets',
] satisfies (keyof PutOptions)[];

/** A caller in plain JavaScript has no compiler to point out a misspelt option. */
export function warnOfUnknown(options: PutOptions): void {
  for (const name of Object.keys(options).filter((each) => !PUT_OPTIONS.includes(each)))
    process.emitWarning(
      `put has no option ${quote(name)}, and ignores it. Its options are ${quoteAll(PUT_OPTIONS)}.`,
    );
}

export interface PutOptions extends NeedsOptions {
  /** Merged into the object's attributes, at every depth. An empty object clears them. */
  attributes?: Record<string, unknown>;
  /** Notes on the new version alone. */
  versionAttributes?: Record<string, unknown>;
  /** Tables and documents are appended unless this is false. */
  append?: boolean;
  /** The same as `append: false`. */
  replace?: boolean;
  /** By default the value decides. */
  kind?: string;
  kindMeta?: Record<string, unknown>;
  /** A tag to move to the new version. */
  tag?: string;
  /** Puts with the same id and name apply once. By default each call has its own. */
  requestId?: string;
  /** The put is refused unless this is the id of the latest version, or is empty and the name is free. */
  ifVersion?: string;
  /** For a table. `rows` also keeps a MongoDB document for each row, which indexes need. */
  layout?: 'segments' | 'rows';
  /** Each entry is one index: a column, or several. `-a` is in descending order, and `@a` holds points. */
  index?: (string | string[])[];
  /** Makes the value, a PostgreSQL or SQLite URL, a connection with this query. `:name` is a parameter. */
  sql?: string;
  /** The label of the workers that run `sql`, a virtual dataset's handler, or a model. */
  require?: string;
}

export interface GetOptions {
  /** By their exact names. The name's own syntax, `name[a,b]`, does the same. */
  columns?: string[];
  /** Bound to a stored query's parameters, or given to a virtual dataset's handler. */
  parameters?: Record<string, unknown>;
  /** The label of the worker that runs that query or handler. */
  require?: string;
  /** Give an array as its .npy file, and a virtual dataset as its handler's file. */
  raw?: boolean;
}

export interface ListOptions {
  /** Matches the whole name: * is any text, and ? one character. */
  pattern?: string;
  /** RE2 syntax, matching anywhere in the name. It wins over `pattern`. */
  regexp?: string;
  kind?: string | string[];
  /** Include names that start with a dot. */
  hidden?: boolean;
  /** Include names that start with an underscore. */
  includeTemp?: boolean;
  /** For `pages`. The default and the limit is 1,000. */
  pageSize?: number;
}

export interface DropOptions {
  /** A name that matches nothing is no error, a virtual dataset's handler is removed and not called, and a rollout is ended. */
  force?: boolean;
}
