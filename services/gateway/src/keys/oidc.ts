import {
  InvalidArgumentError,
  messageOf,
  type Permission,
  UnauthenticatedError,
  UnavailableError,
} from '@ohmline/contracts';
import { createRemoteJWKSet, errors, type JWTPayload, jwtVerify, type JWTVerifyGetKey } from 'jose';
import type { GatewaySettings } from '../settings.js';
import { parseGrant } from './roles.js';

const TIMEOUT_MS = 4000;
const CLOCK_TOLERANCE_SECONDS = 5;

/** Bearer tokens of one OpenID Connect issuer. */
export class Oidc {
  private keys?: JWTVerifyGetKey;

  constructor(private readonly settings: GatewaySettings) {
    if (!settings.oidcAudience)
      throw new InvalidArgumentError(
        "Without an audience, another application's tokens would pass. Set OHMLINE_OIDC_AUDIENCE.",
      );
  }

  async verify(token: string): Promise<{ name: string; roles: Record<string, Permission>; expires: Date }> {
    const { oidcClaim, oidcRoles } = this.settings;
    const payload = await this.payloadOf(token);
    // A claim's own name may have dots, as a URL does.
    const claim =
      payload[oidcClaim] ??
      oidcClaim
        .split('.')
        .reduce<unknown>((inner, name) => Reflect.get(Object(inner) as object, name), payload);
    const grants = oidcRoles.map(parseGrant).filter(({ value }) => [claim].flat().includes(value));
    // The strongest role in a bucket comes last, and stays.
    const roles = Object.fromEntries(
      grants.sort((a, b) => a.role - b.role).map(({ bucket, role }) => [bucket, role]),
    );
    return { name: `user ${payload.sub}`, roles, expires: new Date((payload.exp ?? 0) * 1000) };
  }

  private async payloadOf(token: string): Promise<JWTPayload> {
    const { oidcIssuer: issuer, oidcAudience: audience } = this.settings;
    try {
      this.keys ??= await this.discover();
      return (
        await jwtVerify(token, this.keys, {
          issuer,
          audience,
          requiredClaims: ['exp', 'sub'],
          clockTolerance: CLOCK_TOLERANCE_SECONDS,
        })
      ).payload;
    } catch (error) {
      const isTokens =
        error instanceof errors.JOSEError &&
        !(error instanceof errors.JWKSTimeout) &&
        error.code !== 'ERR_JOSE_GENERIC';
      if (isTokens)
        throw new UnauthenticatedError(`The token is not valid (${error.message}). Sign in again.`);
      throw new UnavailableError(
        `The issuer of tokens is out of reach (${messageOf(error)}). Try again shortly.`,
      );
    }
  }

  private async discover(): Promise<JWTVerifyGetKey> {
    const response = await fetch(
      `${this.settings.oidcIssuer?.replace(/\/$/, '')}/.well-known/openid-configuration`,
      { signal: AbortSignal.timeout(TIMEOUT_MS) },
    );
    const { jwks_uri: address } = (await response.json()) as { jwks_uri: string };
    return createRemoteJWKSet(new URL(address), { timeoutDuration: TIMEOUT_MS });
  }
}
