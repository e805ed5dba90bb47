import { type JsonObject, type JsonValue, toJson } from '@bufbuild/protobuf';
import { type Input, InputSchema } from './generated/ohmline/v1/task_pb.js';

/** How long a prediction may take, with the loading of its model. */
export const ONLINE_TIMEOUT_MS = 120_000;

/** How long a worker may take to load a version ahead of its calls. NATS lets it answer a request for five minutes. */
export const LOAD_TIMEOUT_MS = 280_000;

export const MODEL_VERSION_HEADER = 'Ohmline-Model-Version';
export const PREDICTION_ID_HEADER = 'Ohmline-Prediction-Id';
export const ROUTING_KEY_HEADER = 'ohmline-routing-key';

/** The contract's Input in its JSON form, where that holds the data itself. */
export type InlineInput =
  { value: JsonValue } | { table: { columns?: string[]; rows?: JsonValue[][]; types?: JsonObject[] } };

/** What a worker needs in order to load a version. */
export interface LoadRequest {
  /** For the model's bucket, and for a few minutes. */
  token: string;
  /** The value of each variable that the model names a secret for. */
  secrets?: Record<string, string>;
  trace: Record<string, string>;
  /** The tag by which the version is asked for, which may be "latest". */
  tag?: string;
}

/** From the gateway to a worker. Messages of the contract are in their JSON form. */
export interface OnlineRequest extends LoadRequest {
  action: string;
  x: InlineInput;
  kwargs: JsonObject;
  /** A gateway of the first release sends none. */
  id?: string;
  /** Set while the tag has a shadow. The calls of both sides are then logged, also of a model that is not tracked. */
  shadowing?: 'original' | 'copy';
}

/** The model's metadata is a line of its own, which a worker need not parse if it has seen it before. */
export function writeOnlineRequest(metadataJson: string, request: LoadRequest | OnlineRequest): string {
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

export interface OnlineFailure {
  error: { code: string; message: string };
}

export interface OnlineResult {
  value: JsonValue;
  floats?: boolean;
  warnings?: string[];
}

/** A worker of the first release sends none of these. */
export interface OnlineReceipt {
  /** The request's id, followed by the number of rows if the answer has several. */
  id?: string;
  /** How long the call waited for a runner, and its share of the time that its batch took. */
  waitedMs?: number;
  busyMs?: number;
}

export type OnlineReply = (OnlineResult | OnlineFailure) & OnlineReceipt;

/** A worker that lacks the version's label does not load it. */
export type LoadReply = { isLoaded: boolean } | OnlineFailure;
