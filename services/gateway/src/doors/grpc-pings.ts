import type { Http2ServerRequest, Http2ServerResponse } from 'node:http2';

const GRPC = /^application\/grpc(?:\+\w+)?$/;

/**
 * Keeps a proxy from ending a long call, which it does after a time in which nothing comes from the server, often 60 s.
 * nginx counts a ping as something only once it has the answer's headers, so a long call sends those early.
 */
export function pingDuringCall(
  request: Http2ServerRequest,
  response: Http2ServerResponse,
  intervalMs: number,
): void {
  const type = request.headers['content-type'] ?? '';
  if (!GRPC.test(type)) return;
  const timer = setInterval(() => {
    const { session, closed } = response.stream;
    if (closed || !session || session.destroyed) return;
    if (!response.headersSent) sendHeadersEarly(response, type);
    session.ping(() => undefined);
  }, intervalMs);
  response.stream.once('close', () => clearInterval(timer));
}

/** gRPC has its status in the trailers. Ohmline's own headers, which the handler sets later, now go there too. */
function sendHeadersEarly(response: Http2ServerResponse, type: string): void {
  response.writeHead(200, { 'content-type': type });
  const writeHead = (_status: number, headers: Record<string, string>): void =>
    response.addTrailers(
      Object.fromEntries(Object.entries(headers).filter(([name]) => name.startsWith('ohmline-'))),
    );
  Object.assign(response, { writeHead });
}
