// The library refuses a whole schema for one type that it does not know, and never ends on some that are damaged.
// So a schema's own bytes are read here.

import type { TimeUnit } from '@ohmline/frames';
import { Duration } from 'apache-arrow/fb/duration';
import { Endianness } from 'apache-arrow/fb/endianness';
import type { Field } from 'apache-arrow/fb/field';
import { Message } from 'apache-arrow/fb/message';
import { MessageHeader } from 'apache-arrow/fb/message-header';
import { Schema } from 'apache-arrow/fb/schema';
import { Timestamp } from 'apache-arrow/fb/timestamp';
import { Type } from 'apache-arrow/fb/type';
import { ByteBuffer } from 'flatbuffers';
import type { Described } from '../columnar/extensions.js';

/** In the order of Arrow's numbers for them. */
export const UNITS: readonly TimeUnit[] = ['s', 'ms', 'us', 'ns'];
/** Since 2019 this stands before the length of each message. */
const CONTINUATION = -1;

/** What Arrow says of a field that Parquet cannot. */
export interface ArrowField extends Described {
  /** The name of its type, such as `LargeList`. */
  type: string;
  zone?: string;
  durationUnit?: TimeUnit;
  children: ArrowField[];
}

export interface ArrowSchema {
  fields: ArrowField[];
  metadata: Map<string, string>;
  isBigEndian: boolean;
}

/** @param bytes A message with its length before it. */
export function messageIn(bytes: Buffer): Message {
  return Message.getRootAsMessage(new ByteBuffer(bytes.subarray(prefixLength(bytes))));
}

/** Of what stands before a message. Its last four bytes are the message's length. */
export function prefixLength(bytes: Buffer): number {
  return bytes.readInt32LE(0) === CONTINUATION ? 8 : 4;
}

export function schemaIn(message: Message): ArrowSchema {
  const schema =
    message.headerType() === MessageHeader.Schema && (message.header(new Schema()) as Schema | null);
  if (schema) return readSchema(schema);
  throw new Error('it does not begin with a schema');
}

export function readSchema(schema: Schema): ArrowSchema {
  // Damaged offsets may lead in a circle, and no schema has more parts than bytes.
  let allowance = schema.bb?.capacity() ?? 0;
  function listOf<Item>(length: number, itemAt: (position: number) => Item | null): Item[] {
    if (length < 0 || (allowance -= length) < 0) throw new RangeError('its schema is damaged');
    return Array.from({ length }, (_, position) => itemAt(position)).filter((item) => item !== null);
  }
  function metadataOf(part: Field | Schema): Map<string, string> {
    const pairs = listOf(part.customMetadataLength(), (at) => part.customMetadata(at));
    return new Map(pairs.map((pair) => [pair.key() ?? '', pair.value() ?? '']));
  }
  function toField(field: Field): ArrowField {
    const type = field.typeType();
    return {
      name: field.name() ?? '',
      type: Type[type],
      metadata: metadataOf(field),
      zone:
        type === Type.Timestamp ? ((field.type(new Timestamp()) as Timestamp).timezone() ?? '') : undefined,
      durationUnit:
        type === Type.Duration ? UNITS[(field.type(new Duration()) as Duration).unit()] : undefined,
      children: listOf(field.childrenLength(), (at) => field.children(at)).map(toField),
    };
  }
  return {
    fields: listOf(schema.fieldsLength(), (at) => schema.fields(at)).map(toField),
    metadata: metadataOf(schema),
    isBigEndian: schema.endianness() === Endianness.Big,
  };
}

/** A field, and all that it is made of. */
export function withParts(field: ArrowField): ArrowField[] {
  return [field, ...field.children.flatMap(withParts)];
}
