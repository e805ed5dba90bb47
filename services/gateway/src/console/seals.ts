import { Inject, Injectable, type OnModuleInit } from '@nestjs/common';
import { Database, digestOf, ensureIndexes, SETTINGS } from '@ohmline/service-kit';
import { EncryptJWT, jwtDecrypt } from 'jose';
import type { Collection } from 'mongodb';
import { randomBytes } from 'node:crypto';
import type { GatewaySettings } from '../settings.js';

/** How long each opens. A ticket stands in a link, and a session in a cookie. */
export const LIFE_SECONDS = { ticket: 600, session: 12 * 3600 };
/** Browsers drop a longer cookie. */
const MAX_CHARACTERS = 4000;
const STORED_PREFIX = 'stored.';

type Purpose = keyof typeof LIFE_SECONDS;

/** Wraps a credential so that only a gateway can use it, for a while. It is checked at each use, so revoking it still works. */
@Injectable()
export class Seals implements OnModuleInit {
  private readonly key: Buffer;
  /** Seals that are too long for a browser, by the digest of the handle that the browser gets in their place. */
  private readonly stored: Collection<{ _id: string; sealed: string; expires: Date }>;

  constructor(@Inject(SETTINGS) { serviceKey }: GatewaySettings, database: Database) {
    this.key = digestOf(`console ${serviceKey}`);
    this.stored = database.collection('access.seals');
  }

  /** Browsers do not keep cookies apart by port, so two stacks on one machine need different names. */
  get cookieName(): string {
    return `ohmline-${digestOf(this.key.toString('hex')).toString('hex', 0, 4)}`;
  }

  async onModuleInit(): Promise<void> {
    await ensureIndexes(this.stored, [{ key: { expires: 1 }, expireAfterSeconds: 0 }]);
  }

  async seal(purpose: Purpose, credential: string): Promise<string> {
    const sealed = await new EncryptJWT({ sub: credential, aud: purpose })
      .setProtectedHeader({ alg: 'dir', enc: 'A256GCM' })
      .setExpirationTime(`${LIFE_SECONDS[purpose]}s`)
      .encrypt(this.key);
    if (sealed.length <= MAX_CHARACTERS) return sealed;
    const handle = STORED_PREFIX + randomBytes(24).toString('hex');
    const expires = new Date(Date.now() + LIFE_SECONDS[purpose] * 1000);
    await this.stored.insertOne({ _id: digestOf(handle).toString('hex'), sealed, expires });
    return handle;
  }

  /** Undefined for one that is not ours, or has expired. */
  async open(purpose: Purpose, given: string): Promise<string | undefined> {
    const sealed = given.startsWith(STORED_PREFIX)
      ? (await this.stored.findOne({ _id: digestOf(given).toString('hex') }))?.sealed
      : given;
    return jwtDecrypt(sealed ?? '', this.key, { audience: purpose }).then(
      ({ payload }) => payload.sub,
      () => undefined,
    );
  }
}
