import { SecretService } from '@ohmline/contracts';
import type { Connection } from './connection.js';

const { putSecret, listSecrets, dropSecret, reencryptSecrets } = SecretService.method;

/** A bucket's passwords and tokens. Code that names one in its `secrets` gets it as an environment variable. */
export class Secrets {
  constructor(private readonly connection: Connection) {}

  /** Makes the secret, or changes its value. No call gives a value back. */
  async put(name: string, value: string): Promise<void> {
    await this.connection.call(putSecret, { name, value });
  }

  /** Their names, in order. */
  async list(): Promise<string[]> {
    return (await this.connection.call(listSecrets, {})).secrets.map(({ name }) => name);
  }

  /** @returns False if there was no such secret. */
  async drop(name: string): Promise<boolean> {
    return (await this.connection.call(dropSecret, { name })).dropped;
  }

  /** Encrypts those of all buckets with the installation's current key. It needs an admin of all buckets. */
  async reencrypt(): Promise<{ reencrypted: number; unreadable: number }> {
    const { reencrypted, unreadable } = await this.connection.call(reencryptSecrets, {});
    return { reencrypted, unreadable };
  }
}
