import { toJsonString } from '@bufbuild/protobuf';
import { Injectable, type OnModuleInit } from '@nestjs/common';
import {
  type Metadata,
  MetadataSchema,
  MODELS_CHANGED,
  PreconditionError,
  UnavailableError,
  VaultService,
} from '@ohmline/contracts';
import { PREFIXES } from '@ohmline/metadata';
import { Bus, Peers } from '@ohmline/service-kit';
import { LRUCache } from 'lru-cache';

/** Catches up with a change whose announcement was lost. */
const REFRESH_MS = 5000;
/** These say how a model is served. The others may have megabytes. */
const SERVING_ATTRIBUTES = ['tracking', 'row_wise'];
const MAX_ATTRIBUTE_CHARACTERS = 16_000;

export interface Served {
  metadata: Metadata;
  json: string;
  /** The value of each variable that the model names a secret for, or why they cannot be had. */
  secrets?: Record<string, string> | PreconditionError;
}

interface Known {
  served: Promise<Served>;
  checked: number;
}

/** The version that each name stands for. The store announces changes, so a warm model needs no look at the database. */
@Injectable()
export class ServedModels implements OnModuleInit {
  private readonly byBucket = new LRUCache<string, LRUCache<string, Known>>({
    max: 1000,
    memoMethod: () => new LRUCache({ max: 1000 }),
  });

  constructor(
    private readonly peers: Peers,
    private readonly bus: Bus,
  ) {}

  onModuleInit(): void {
    this.bus.connection.subscribe(MODELS_CHANGED, {
      callback: (error, message) => {
        if (!error) this.byBucket.delete(message.string());
      },
    });
  }

  get(bucket: string, name: string): Promise<Served> {
    const models = this.byBucket.memo(bucket);
    const known = models.get(name);
    if (known && Date.now() - known.checked < REFRESH_MS) return known.served;
    const fresh = { served: this.lookUp(bucket, name), checked: Date.now() };
    if (known) known.checked = fresh.checked;
    else models.set(name, fresh);
    fresh.served.then(
      () => models.set(name, fresh),
      // Through an outage of the store, what is known goes on being served.
      (error: unknown) => (known && error instanceof UnavailableError) || models.delete(name),
    );
    return (known ?? fresh).served;
  }

  private async lookUp(bucket: string, name: string): Promise<Served> {
    const found = await this.peers.require(bucket, PREFIXES.models, name);
    const all = Object.entries(found.attributes ?? {});
    const kept =
      JSON.stringify(all).length <= MAX_ATTRIBUTE_CHARACTERS
        ? all
        : all.filter(([key]) => SERVING_ATTRIBUTES.includes(key));
    const metadata = { ...found, attributes: Object.fromEntries(kept) };
    return { metadata, json: toJsonString(MetadataSchema, metadata), secrets: await this.secretsOf(found) };
  }

  /** A secret that is missing keeps the model from predicting, and not from being described. */
  private async secretsOf({ bucket, secrets }: Metadata): Promise<Served['secrets']> {
    if (Object.keys(secrets).length === 0) return undefined;
    try {
      return (await this.peers.call(VaultService.method.readSecrets, { secrets }, bucket)).variables;
    } catch (error) {
      if (error instanceof PreconditionError) return error;
      throw error;
    }
  }
}
