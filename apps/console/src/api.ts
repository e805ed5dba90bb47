// The public contract, as the console calls it. The session's cookie stands in for the key.

import {
  create,
  type DescMessage,
  type DescMethodStreaming,
  type DescMethodUnary,
  type MessageInitShape,
  type MessageShape,
  toJson,
} from '@bufbuild/protobuf';
import { createConnectTransport } from '@connectrpc/connect-web';
import { useSuspenseInfiniteQuery, useSuspenseQuery } from '@tanstack/react-query';
import { useParams } from 'react-router';

/** How often what changes by itself is asked for again. */
export const LIVE = 2000;
const transport = createConnectTransport({ baseUrl: '/' });

type Unary = <In extends DescMessage, Out extends DescMessage>(
  method: DescMethodUnary<In, Out>,
  request: MessageInitShape<In>,
  signal?: AbortSignal,
) => Promise<MessageShape<Out>>;

export interface Api {
  bucket: string;
  call: Unary;
  /** For REST, and for streams of bytes. */
  send: (path: string, request: RequestInit) => Promise<Response>;
}

/** Another site's page cannot set the first header, and the cookie counts only beside it. */
export function headersFor(bucket: string): Record<string, string> {
  return { 'x-ohmline-console': '1', bucket };
}

export async function checked(response: Response): Promise<Response> {
  if (response.ok) return response;
  const { message } = (await response.json().catch(() => ({}))) as { message?: string };
  throw new Error(message ?? `The server answered ${response.status}. Try again shortly.`);
}

export function useApi(): Api {
  const { bucket = '' } = useParams();
  const headers = headersFor(bucket);
  return {
    bucket,
    call: async (method, request, signal) =>
      (await transport.unary(method, signal, undefined, headers, request)).message,
    send: (path, request) => fetch(path, { ...request, headers }).then(checked),
  };
}

export function bytesRoute({ parent, name }: DescMethodStreaming): string {
  return `/bytes/${parent.typeName}/${name}`;
}

/** Suspends until there is an answer. `key` is all that the answer depends on. */
export function useLoaded<Value>(
  key: unknown[],
  load: (api: Api) => Promise<Value>,
  refetchInterval?: number,
): Value {
  const api = useApi();
  const { data, error, isFetching } = useSuspenseQuery({
    queryKey: [api.bucket, ...key],
    queryFn: () => load(api),
    refetchInterval,
  });
  // What can no longer be refreshed must not pass for current.
  if (error && !isFetching) throw error;
  return data;
}

export function useCall<In extends DescMessage, Out extends DescMessage>(
  method: DescMethodUnary<In, Out>,
  request: MessageInitShape<In>,
  refetchInterval?: number,
): MessageShape<Out> {
  return useLoaded(keyOf(method, request), ({ call }) => call(method, request), refetchInterval);
}

export interface Pages<Page> {
  pages: Page[];
  /** Unset after the last page. */
  more?: () => Promise<unknown>;
}

export function usePages<In extends DescMessage, Out extends DescMessage>(
  method: DescMethodUnary<In, Out>,
  requestFor: (pageToken: string) => MessageInitShape<In>,
  refetchInterval?: number,
): Pages<MessageShape<Out>> {
  const { bucket, call } = useApi();
  const { data, error, isFetching, hasNextPage, fetchNextPage } = useSuspenseInfiniteQuery({
    queryKey: [bucket, 'pages', ...keyOf(method, requestFor(''))],
    queryFn: ({ pageParam }) => call(method, requestFor(pageParam)),
    initialPageParam: '',
    getNextPageParam: (page) => (page as { nextPageToken?: string }).nextPageToken || undefined,
    refetchInterval,
  });
  if (error && !isFetching) throw error;
  return { pages: data.pages, more: hasNextPage ? fetchNextPage : undefined };
}

function keyOf<In extends DescMessage>(
  method: DescMethodUnary<In>,
  request: MessageInitShape<In>,
): unknown[] {
  return [method.parent.name, method.name, toJson(method.input, create(method.input, request))];
}
