export type Bytes = AsyncIterable<Uint8Array> | Iterable<Uint8Array>;

export interface ByteMessage {
  data: Uint8Array;
}

// Large enough that the cost of a message is negligible, and well below gRPC's default limit of 4 MiB.
export const MESSAGE_BYTES = 1024 * 1024;

/** Regroups bytes into messages of one size. There is always at least one, if only an empty one. */
export async function* asMessages(bytes: Bytes, messageBytes = MESSAGE_BYTES): AsyncGenerator<ByteMessage> {
  let pending: Uint8Array[] = [];
  let size = 0;
  let sent = 0;
  const take = (): ByteMessage => {
    const data = pending.length === 1 && pending[0] ? pending[0] : Buffer.concat(pending);
    [pending, size, sent] = [[], 0, sent + 1];
    return { data };
  };
  for await (const chunk of bytes) {
    for (let start = 0; start < chunk.length;) {
      const piece = chunk.subarray(start, start + messageBytes - size);
      pending.push(piece);
      start += piece.length;
      size += piece.length;
      if (size === messageBytes) yield take();
    }
  }
  if (size > 0 || sent === 0) yield take();
}

export async function* bytesOf(messages: AsyncIterable<ByteMessage>): AsyncGenerator<Uint8Array> {
  for await (const { data } of messages) yield data;
}

/** A stream of bytes whose first message also holds the request's other fields. */
export async function* withFirst(fields: object, bytes: Bytes): AsyncGenerator<ByteMessage> {
  let extra: object | undefined = fields;
  for await (const message of asMessages(bytes)) {
    yield { ...extra, ...message };
    extra = undefined;
  }
}

/** Waits for a stream's first item, and with it for any error that comes before it. */
export async function peek<Item>(
  items: AsyncIterable<Item>,
): Promise<{ first?: Item; all: AsyncIterable<Item> }> {
  const iterator = items[Symbol.asyncIterator]();
  const step = await iterator.next();
  let unread: IteratorResult<Item> | undefined = step;
  const all: AsyncIterableIterator<Item> = {
    next: async () => {
      const result = unread ?? (await iterator.next());
      unread = undefined;
      return result;
    },
    return: async () => (await iterator.return?.()) ?? { done: true, value: undefined },
    [Symbol.asyncIterator]: () => all,
  };
  return { first: step.done ? undefined : step.value, all };
}

export async function concatBytes(bytes: Bytes): Promise<Buffer> {
  const chunks: Uint8Array[] = [];
  for await (const chunk of bytes) chunks.push(chunk);
  return Buffer.concat(chunks);
}
