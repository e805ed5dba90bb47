import { Inject, Injectable } from '@nestjs/common';
import { digestOf, SETTINGS } from '@ohmline/service-kit';
import { EncryptJWT, jwtDecrypt } from 'jose';
import type { GatewaySettings } from '../settings.js';

/** How long each opens. A ticket stands in a link, and a session in a cookie. */
export const LIFE_SECONDS = { ticket: 600, session: 12 * 3600 };

type Purpose = keyof typeof LIFE_SECONDS;

/** Wraps a credential so that only a gateway can use it, for a while. It is checked at each use, so revoking it still works. */
@Injectable()
export class Seals {
  private readonly key: Buffer;

  constructor(@Inject(SETTINGS) { serviceKey }: GatewaySettings) {
    this.key = digestOf(`console ${serviceKey}`);
  }

  /** Browsers do not keep cookies apart by port, so two stacks on one machine need different names. */
  get cookieName(): string {
    return `ohmline-${digestOf(this.key.toString('hex')).toString('hex', 0, 4)}`;
  }

  seal(purpose: Purpose, credential: string): Promise<string> {
    return new EncryptJWT({ sub: credential, aud: purpose })
      .setProtectedHeader({ alg: 'dir', enc: 'A256GCM' })
      .setExpirationTime(`${LIFE_SECONDS[purpose]}s`)
      .encrypt(this.key);
  }

  /** Undefined for one that is not ours, or has expired. */
  open(purpose: Purpose, sealed: string): Promise<string | undefined> {
    return jwtDecrypt(sealed, this.key, { audience: purpose }).then(
      ({ payload }) => payload.sub,
      () => undefined,
    );
  }
}
