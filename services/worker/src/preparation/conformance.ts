import type { JsonObject, JsonValue } from '@bufbuild/protobuf';
import {
  CalendarDate,
  InvalidArgumentError,
  isPlainObject,
  quoteAll,
  tagOf,
  Timestamp,
} from '@ohmline/contracts';
import { checkFeatures, type Feature, namesOf } from '@ohmline/metadata';
import { ofRows, type ResolvedInput } from './inputs.js';

/** X with just the model's features, in the model's order; or an error that names what is wrong. */
export function conformed(given: ResolvedInput, features: readonly Feature[]): ResolvedInput {
  const names = namesOf(features);
  const x = withTimes(named(given, names), features);
  if (!x.features) return x;
  checkFeatures(features, x.features);
  const { rows, plan, columns = [] } = x.input;
  const positions = names.map((name) => columns.indexOf(name));
  const input = {
    ...x.input,
    columns: names,
    rows: rows?.map((row) => positions.map((position) => row[position] ?? null)),
    plan: plan && withStep(plan as JsonObject, { select: { names } }),
  };
  return { ...x, input, linked: { ...x.linked, columns: [...features] } };
}

function withStep(plan: JsonObject, step: JsonObject): JsonObject {
  return { ...plan, steps: [...((plan.steps ?? []) as JsonValue[]), step] };
}

/** Rows without names are in the model's order. A flat list is one row, or the values of the only feature. */
function named(x: ResolvedInput, names: string[]): ResolvedInput {
  const { name, value } = x.input;
  if (isPlainObject(value) && names.some((each) => Object.hasOwn(value, each))) return byColumn(x, value);
  if (!Array.isArray(value) || value.length === 0) return x;
  const rows = value.every(isCell) ? (names.length === 1 ? value.map((cell) => [cell]) : [value]) : value;
  if (!rows.every((row): row is JsonValue[] => Array.isArray(row) && row.every(isCell))) return x;
  const odd = rows.find((row) => row.length !== names.length);
  if (!odd) return ofRows(name, names, rows);
  throw new InvalidArgumentError(
    `A row of X has ${odd.length} values. Give one for each of the model's features: ${quoteAll(names)}.`,
  );
}

/** An object is one row, or has a list for each column. */
function byColumn(x: ResolvedInput, fields: JsonObject): ResolvedInput {
  const values = Object.values(fields);
  if (values.every(isCell)) return ofRows(x.input.name, Object.keys(fields), [values]);
  if (!values.every((cells): cells is JsonValue[] => Array.isArray(cells) && cells.every(isCell))) return x;
  const [first = []] = values;
  if (values.some((cells) => cells.length !== first.length))
    throw new InvalidArgumentError('The columns of X differ in length. Give each a value for every row.');
  const rows = first.map((_, row) => values.map((cells) => cells[row] ?? null));
  return ofRows(x.input.name, Object.keys(fields), rows);
}

function isCell(value: JsonValue): boolean {
  return isPlainObject(value) ? ![undefined, '$tuple', '$map'].includes(tagOf(value)) : !Array.isArray(value);
}

/** Plain JSON, as REST callers send it, can only spell a time as text. */
function withTimes(x: ResolvedInput, features: readonly Feature[]): ResolvedInput {
  const { name, rows, columns = [] } = x.input;
  const types = columns.map((column) => features.find((feature) => feature.name === column)?.type);
  if (!rows || !types.some((type) => type === 'date' || type === 'timestamp')) return x;
  const tagged = (cell: JsonValue, position: number): JsonValue => {
    if (typeof cell !== 'string') return cell;
    const isDay = CalendarDate.fromText(cell) !== undefined;
    if (types[position] === 'date' && isDay) return { $date: cell };
    const text = isDay ? `${cell}T00:00:00` : cell;
    return types[position] === 'timestamp' && Timestamp.fromText(text) ? { $time: text } : cell;
  };
  return ofRows(
    name,
    columns,
    rows.map((row) => row.map(tagged)),
  );
}
