import { create, fromJsonString, type JsonObject, type JsonValue, toJson } from '@bufbuild/protobuf';
import { timestampDate, timestampFromDate, ValueSchema } from '@bufbuild/protobuf/wkt';
import {
  decodeFields,
  decodeValue,
  DEEP,
  InvalidArgumentError,
  LimitError,
  quote,
  type TrackingRecord,
  TrackingRecordSchema,
} from '@ohmline/contracts';
import { type Entry, entryPrefix, type RunRecord } from '../collections.js';

const MAX_KEY_CHARACTERS = 500;
const MAX_BYTES = 4 * 2 ** 20;

/** @param position Tells it from all other entries of its run and millisecond. */
export function toEntry(
  record: TrackingRecord,
  run: RunRecord,
  position: string,
  { node, userid }: Pick<Entry, 'node' | 'userid'>,
): Entry {
  const { event, step, extra = {} } = record;
  const key = record.key || event;
  const dt = record.dt ? timestampDate(record.dt) : new Date();
  if (!event || event.length > MAX_KEY_CHARACTERS || key.length > MAX_KEY_CHARACTERS)
    throw new InvalidArgumentError(
      `A record needs an event, and that and its key have at most ${MAX_KEY_CHARACTERS} characters.`,
    );
  const json = record.value ? toJson(ValueSchema, record.value) : null;
  // Decoding refuses a malformed tag now, which would otherwise fail every later read.
  const value = decodeValue(json);
  const hasExtra = Object.keys(decodeFields(extra)).length > 0;
  const texts = { value: JSON.stringify(json), extra: hasExtra ? JSON.stringify(extra) : undefined };
  if (Buffer.byteLength(texts.value + (texts.extra ?? '')) > MAX_BYTES)
    throw new LimitError(`The value of ${quote(key)} has over 4 MB. Log it as an artifact.`);
  return {
    _id: `${entryPrefix(run.experimentId, run.number)}${dt.toISOString()}/${position}`,
    runId: run._id,
    run: run.number,
    event,
    key,
    step,
    dt,
    value: texts.value,
    extra: texts.extra,
    node,
    userid,
    number: typeof value === 'number' && Number.isFinite(value) ? value : undefined,
  };
}

export function toRecord({ event, key, value, step, dt, extra, run, node, userid }: Entry): TrackingRecord {
  return create(TrackingRecordSchema, {
    event,
    key,
    step,
    run,
    node,
    userid,
    dt: timestampFromDate(dt),
    value: fromJsonString(ValueSchema, value, DEEP),
    extra: extra === undefined ? undefined : (JSON.parse(extra) as JsonObject),
  });
}

export function valueOf({ value }: Entry): unknown {
  return decodeValue(JSON.parse(value) as JsonValue);
}

/** Roughly, in a message. */
export function charactersOf({ key, value, extra = '' }: Entry): number {
  return 200 + key.length + value.length + extra.length;
}
