import { once } from 'node:events';
import { createServer, request as forward } from 'node:http';
import { buffer } from 'node:stream/consumers';

/** The object store's address for clients. A test sees each request here, and may let it go wrong. */
export class StoreProxy {
  requests = [];
  /** Gives a status to answer with, `cut`, `corrupt`, a promise to wait for, or nothing. */
  interfere = () => undefined;
  target = '';
  url = '';
  private readonly server = createServer((request, response) => {
    this.serve(request, response).catch(() => response.destroy());
  });

  async listen() {
    await once(this.server.listen(0, '127.0.0.1'), 'listening');
    this.url = `http://127.0.0.1:${this.server.address().port}`;
  }

  reset() {
    this.requests = [];
    this.interfere = () => undefined;
  }

  close() {
    this.server.close().closeAllConnections();
  }

  private async serve(request, response) {
    const { method, headers, url } = request;
    const part = new URL(url, this.url).searchParams.get('partNumber') ?? headers.range;
    const earlier = this.requests.filter((each) => each.method === method && each.part === part).length;
    const seen = { method, headers, part, earlier };
    this.requests.push(seen);
    const body = await buffer(request);
    const fault = await this.interfere(seen);
    if (typeof fault === 'number') return response.writeHead(fault).end();
    if (fault === 'cut' && method === 'PUT') return response.destroy();
    if (fault === 'corrupt' && method === 'PUT') body[0] ^= 1;
    const [answer] = await once(forward(this.target + url, { method, headers }).end(body), 'response');
    const content = await buffer(answer);
    if (fault === 'corrupt' && method === 'GET') content[0] ^= 1;
    response.writeHead(answer.statusCode, answer.headers);
    if (fault === 'cut') response.write(content.subarray(0, 1000), () => response.destroy());
    else response.end(content);
  }
}
