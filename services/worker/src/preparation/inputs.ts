import { type JsonValue, toJson } from '@bufbuild/protobuf';
import type { Ohmline } from '@ohmline/client';
import {
  decodeValue,
  type InlineInput,
  inlineOf,
  type Input,
  type Plan,
  PlanSchema,
  QueryService,
} from '@ohmline/contracts';
import { inferColumn } from '@ohmline/frames';
import {
  type Feature,
  featuresOf,
  isHandler,
  KINDS,
  namesOf,
  parseReference,
  PREFIXES,
  selectFeatures,
} from '@ohmline/metadata';
import type { RunnerInput } from '../runners/protocol.js';
import { lookUp } from './preparation.js';

const CHUNKABLE_KINDS: readonly string[] = [KINDS.table, KINDS.series, KINDS.sql];

export interface ResolvedInput {
  input: RunnerInput;
  /** For a table whose columns are known before it is read. */
  features?: Feature[];
  linked: { name?: string; version?: string; kind?: string; columns?: Feature[] };
  isChunkable: boolean;
}

/** Fixes a dataset's version, so that what is checked, read and recorded is one and the same. */
export async function resolveInput(
  om: Ohmline,
  role: string,
  input: Input | undefined,
): Promise<ResolvedInput | undefined> {
  const source = input?.source;
  if (source?.case === 'dataset') return ofDataset(om, source.value);
  if (source?.case === 'plan') return ofPlan(om, inlineName(role), source.value);
  const inline = inlineOf(input);
  return inline && ofInline(role, inline);
}

export function ofInline(role: string, given: InlineInput): ResolvedInput {
  const name = inlineName(role);
  return 'table' in given
    ? ofRows(name, given.table.columns ?? [], given.table.rows ?? [])
    : { input: { name, value: given.value }, linked: {}, isChunkable: false };
}

function inlineName(role: string): string {
  return `{inline ${role}}`;
}

export function ofRows(name: string, columns: string[], rows: JsonValue[][]): ResolvedInput {
  const features = featuresOf(
    columns.map((column, position) =>
      inferColumn(
        column,
        rows.map((row) => decodeValue(row[position] ?? null)),
      ),
    ),
  );
  return { input: { name, columns, rows }, features, linked: { columns: features }, isChunkable: false };
}

async function ofDataset(om: Ohmline, given: string): Promise<ResolvedInput> {
  const stored = await lookUp(om, PREFIXES.datasets, given, false);
  const { version, kind } = stored;
  const features = selectFeatures(stored, parseReference(given).columns);
  const pinned = `${stored.name}@${version}`;
  const name = pinned + modifiersOf(given);
  return {
    input: { name, dataset: features ? pinned : name, columns: features && namesOf(features) },
    features,
    linked: { name: given, version, kind, columns: features },
    isChunkable: CHUNKABLE_KINDS.includes(kind) || isHandler(kind),
  };
}

async function ofPlan(om: Ohmline, name: string, given: Plan): Promise<ResolvedInput> {
  const stored = await lookUp(om, PREFIXES.datasets, given.dataset, false);
  const { version, kind } = stored;
  const plan = { ...given, dataset: `${stored.name}@${version}${modifiersOf(given.dataset)}` };
  const features = featuresOf((await om.connection.call(QueryService.method.inspect, { plan })).columns);
  return {
    input: { name, plan: toJson(PlanSchema, plan), columns: namesOf(features) },
    features,
    linked: { name: given.dataset, version, kind, columns: features },
    isChunkable: true,
  };
}

/** What follows a name and its version: `[columns]{key=value}`. */
function modifiersOf(reference: string): string {
  return /[[{].*/s.exec(reference)?.[0] ?? '';
}
