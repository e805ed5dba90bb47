import type { DescMethodUnary } from '@bufbuild/protobuf';
import { LimitError, type OhmlineError } from '@ohmline/contracts';
import { type Bus, type Guard, requestFor } from '@ohmline/service-kit';
import type { FastifyInstance, FastifyReply, FastifyRequest } from 'fastify';
import { type Bodies, departureOf, headerReader, sendError } from './http.js';

const PLAIN_JSON = /^application\/json(?:; ?charset=utf-8)?$/i;

/**
 * Connect's unary calls in plain JSON are what NATS carries, so their text is passed on as it is, and only the service
 * decodes it. Whatever is unusual about a call leaves it to Connect's own handler.
 */
export function relayJson(
  fastify: FastifyInstance,
  methods: readonly DescMethodUnary[],
  bus: Bus,
  guard: Guard,
  bodies: Bodies,
): void {
  const byPath = new Map(methods.map((method) => [`/${method.parent.typeName}/${method.name}`, method]));

  function isPlain({ method, headers }: FastifyRequest): boolean {
    const size = Number(headers['content-length']);
    return (
      method === 'POST' &&
      PLAIN_JSON.test(headers['content-type'] ?? '') &&
      !headers['content-encoding'] &&
      !headers['connect-timeout-ms'] &&
      size > 0 &&
      size <= Math.min(bus.maxMessageBytes, bodies.maxBytes)
    );
  }

  async function relay(method: DescMethodUnary, request: FastifyRequest, reply: FastifyReply): Promise<void> {
    try {
      const answer = await guard.serve(
        requestFor(method, headerReader(request), () => departureOf(reply)),
        async (call) => bus.relay(method, await bodies.bytes(request), call),
      );
      void reply.type('application/json').send(answer);
    } catch (error) {
      void sendError(reply, error as OhmlineError);
    }
  }

  fastify.addHook('onRequest', (request, reply, leaveToConnect) => {
    const method = byPath.get(request.url);
    if (method && isPlain(request)) void relay(method, request, reply);
    // Connect's own refusal names no remedy.
    else if (method && Number(request.headers['content-length']) > bodies.maxBytes)
      void sendError(reply, new LimitError(bodies.tooLarge));
    else leaveToConnect();
  });
}
