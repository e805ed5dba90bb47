import { Inject, Injectable } from '@nestjs/common';
import { PreconditionError } from '@ohmline/contracts';
import { SETTINGS } from '@ohmline/service-kit';
import { createCipheriv, createDecipheriv, hkdfSync, randomBytes } from 'node:crypto';
import type { StoreSettings } from '../../settings.js';

const CIPHER = 'aes-256-gcm';
const FORMAT = 'v1';

/** Encrypts secrets, so that a copy of the database does not give them away. */
@Injectable()
export class Sealer {
  private readonly key?: Buffer;

  constructor(@Inject(SETTINGS) { encryptionKey }: StoreSettings) {
    if (encryptionKey) this.key = Buffer.from(hkdfSync('sha256', encryptionKey, '', 'ohmline secrets', 32));
  }

  seal(secret: string): string {
    if (!this.key) {
      throw new PreconditionError(
        'store-svc has no key to encrypt a password with. Set OHMLINE_ENCRYPTION_KEY.',
      );
    }
    const nonce = randomBytes(12);
    const cipher = createCipheriv(CIPHER, this.key, nonce);
    const sealed = Buffer.concat([cipher.update(secret), cipher.final()]);
    return [FORMAT, ...[nonce, sealed, cipher.getAuthTag()].map((part) => part.toString('base64url'))].join(
      '.',
    );
  }

  /** Undefined for what another key sealed. */
  open(text: string): string | undefined {
    const [, nonce, sealed, tag] = text.split('.').map((part) => Buffer.from(part, 'base64url'));
    if (!this.key || !nonce || !sealed || !tag) return undefined;
    try {
      const decipher = createDecipheriv(CIPHER, this.key, nonce, { authTagLength: 16 }).setAuthTag(tag);
      return Buffer.concat([decipher.update(sealed), decipher.final()]).toString();
    } catch {
      return undefined;
    }
  }
}
