import { type JsonObject, type JsonValue, toJson } from '@bufbuild/protobuf';
import { type Input, InputSchema } from './generated/ohmline/v1/task_pb.js';

/** How long a prediction may take, with the loading of its model. */
export const ONLINE_TIMEOUT_MS = 120_000;

/** The contract's Input in its JSON form, where that holds the data itself. */
export type InlineInput =
  { value: JsonValue } | { table: { columns?: string[]; rows?: JsonValue[][]; types?: JsonObject[] } };

/** From the gateway to a worker. Messages of the contract are in their JSON form. */
export interface OnlineRequest {
  action: string;
  x: InlineInput;
  kwargs: JsonObject;
  /** For the model's bucket, and for a few minutes. */
  token: string;
  /** The value of each variable that the model names a secret for. */
  secrets?: Record<string, string>;
  trace: Record<string, string>;
}

/** The model's metadata is a line of its own, which a worker need not parse if it has seen it before. */
export function writeOnlineRequest(metadataJson: string, request: OnlineRequest): string {
  return `${metadataJson}\n${JSON.stringify(request)}`;
}

export function readOnlineRequest(text: string): { metadataJson: string; request: OnlineRequest } {
  const end = text.indexOf('\n');
  return { metadataJson: text.slice(0, end), request: JSON.parse(text.slice(end + 1)) as OnlineRequest };
}

/** Undefined for an input that names a dataset. */
export function inlineOf(input: Input | undefined): InlineInput | undefined {
  const isInline = input?.source.case === 'value' || input?.source.case === 'table';
  return isInline ? (toJson(InputSchema, input) as InlineInput) : undefined;
}

export type OnlineReply =
  { value: JsonValue; floats?: boolean; warnings?: string[] } | { error: { code: string; message: string } };
