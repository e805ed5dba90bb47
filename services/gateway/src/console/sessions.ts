import { Injectable } from '@nestjs/common';
import { OhmlineError, Permission, UnauthenticatedError } from '@ohmline/contracts';
import { Authenticator, credentialOf } from '@ohmline/service-kit';
import type { FastifyInstance, FastifyReply, FastifyRequest } from 'fastify';
import { LIFE_SECONDS, Seals } from './seals.js';

/** No other site's page can send it, because the gateway allows no other origin. So none can use the cookie. */
const CONSOLE_HEADER = 'x-ohmline-console';
/** A frame sends no header of its own. This route only reads, and no other site may frame it. */
export const FRAMED_ROUTE = '/api/notebook';

/** Lets a browser sign in with a cookie that its scripts cannot read. */
@Injectable()
export class Sessions {
  constructor(
    private readonly seals: Seals,
    private readonly authenticator: Authenticator,
  ) {}

  /** Before the other routes, so that they all see the cookie as a key. */
  addTo(fastify: FastifyInstance): void {
    fastify.addHook('onRequest', (request, _reply, done) => {
      const { headers } = request;
      const mayUseCookie =
        headers.cookie &&
        !headers.authorization &&
        (headers[CONSOLE_HEADER] || request.routeOptions.url === FRAMED_ROUTE);
      if (!mayUseCookie) return done();
      void this.seals
        .open(
          'session',
          new RegExp(`${this.seals.cookieName}=([\\w.-]+)`).exec(headers.cookie ?? '')?.[1] ?? '',
        )
        .then((credential) => {
          if (credential) headers.authorization = `Bearer ${credential}`;
          done();
        }, done);
    });
    fastify.get('/session', async (request, reply) => {
      const session = await this.describe(request.headers.authorization).catch((error: unknown) => {
        if (!(error instanceof OhmlineError) || error.code !== 'unauthenticated') throw error;
      });
      return reply.header('cache-control', 'no-store').send({ session });
    });
    fastify.post('/session', async (request, reply) => {
      const authorization = await this.authorizationOf(request);
      const session = await this.describe(authorization);
      return this.withCookie(
        reply,
        await this.seals.seal('session', credentialOf(authorization)),
        LIFE_SECONDS.session,
      ).send({ session });
    });
    fastify.delete('/session', (_request, reply) => this.withCookie(reply, '', 0).send({}));
  }

  private async authorizationOf({ headers }: FastifyRequest): Promise<string | undefined> {
    const ticket = headers['x-ohmline-ticket']?.toString();
    if (ticket === undefined) return headers.authorization;
    const credential = await this.seals.open('ticket', ticket);
    if (!credential) throw new UnauthenticatedError('The link has expired. "om console" prints a new one.');
    return `Bearer ${credential}`;
  }

  private async describe(authorization: string | undefined): Promise<object> {
    const { name, roles } = await this.authenticator.identify(credentialOf(authorization), false);
    return {
      name,
      roles: Object.fromEntries(
        Object.entries(roles).map(([bucket, role]) => [bucket, Permission[role].toLowerCase()]),
      ),
    };
  }

  private withCookie(reply: FastifyReply, value: string, seconds: number): FastifyReply {
    // Behind a proxy, only the browser knows whether it speaks TLS.
    const secure = reply.request.headers.origin?.startsWith('https:') ? '; Secure' : '';
    return reply.header(
      'set-cookie',
      `${this.seals.cookieName}=${value}; Max-Age=${seconds}; Path=/; HttpOnly; SameSite=Strict${secure}`,
    );
  }
}
