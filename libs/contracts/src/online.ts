import type { JsonObject, JsonValue } from '@bufbuild/protobuf';

/** How long a prediction may take, with the loading of its model. */
export const ONLINE_TIMEOUT_MS = 120_000;

/** From the gateway to a worker. Messages of the contract are in their JSON form. */
export interface OnlineRequest {
  /** As text, by which a worker knows that it has read it before. */
  metadata: string;
  action: string;
  x: JsonValue;
  kwargs: JsonObject;
  /** For the model's bucket, and for a few minutes. */
  token: string;
  trace: Record<string, string>;
}

export type OnlineReply =
  { value: JsonValue; floats?: boolean; warnings?: string[] } | { error: { code: string; message: string } };
