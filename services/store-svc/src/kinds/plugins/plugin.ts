import type { MessageInitShape } from '@bufbuild/protobuf';
import type {
  Bytes,
  DropRequest,
  DropResponseSchema,
  GetRequest,
  GetResponseSchema,
  PutRequest,
  PutResponseSchema,
} from '@ohmline/contracts';
import type { Row } from '@ohmline/frames';
import type { Collection } from 'mongodb';
import type { BlobRef } from '../../blobs/blobs.service.js';

/* What a module that OHMLINE_STORE_PLUGINS names is written against. docs/extending.md explains it. */

export interface StorePlugin {
  backends?: StoreBackend[];
  mixins?: StoreMixin[];
}

/** An object's data, on its way in or out. Bytes and rows are produced as they are read. */
export type Content =
  | { type: 'file'; size: number; bytes: Bytes }
  | { type: 'table'; rows: AsyncIterable<Row> | Iterable<Row> }
  | { type: 'value'; value: unknown }
  | { type: 'uri'; uri: string };

export interface ObjectInfo {
  bucket: string;
  prefix: string;
  name: string;
}

export type { BlobRef };

/** Where one version's data lies. */
export interface VersionMetadata {
  uri?: string;
  file?: BlobRef;
  kindMeta: Record<string, unknown>;
}

/** The store, as it serves one version of one object. */
export interface BackendStore extends ObjectInfo {
  /** A MongoDB collection of this version's own. It is removed with the version. */
  collection(): Collection;
  blobs: {
    /** The blob is kept if the version's metadata has it as its `file`. */
    write(bytes: Bytes): Promise<BlobRef>;
    read(blob: BlobRef): AsyncIterable<Uint8Array>;
  };
  /** A name that is safe in paths and URLs, and that no other version has. */
  objectStoreKey(extension?: string): string;
  makeMetadata(fields?: Partial<VersionMetadata>): VersionMetadata;
}

export interface StoreBackend {
  kind: string;
  /** What `help` shows for an object that has no `docs` attribute. */
  docs?: string;
  /** The default method of `promote`. */
  promotion?: 'getput' | 'metadata' | 'data' | 'export';
  /** Asked before the built-in backends. `kind` is the one that the put named, or empty. */
  supports(content: Content, object: ObjectInfo & { kind: string }): boolean;
  put(content: Content, store: BackendStore): Promise<VersionMetadata> | VersionMetadata;
  get(metadata: VersionMetadata, store: BackendStore): Promise<Content> | Content;
  /** Removes what a version keeps outside Ohmline. It may be called twice. */
  drop?(metadata: VersionMetadata, store: BackendStore): Promise<void> | void;
}

export interface Caller {
  bucket: string;
  /** The name of the key or task. */
  name: string;
}

export type Around<Request, Response> = (
  request: Request,
  next: (request: Request) => Promise<Response>,
  caller: Caller,
) => Promise<Response>;

/** Wraps operations of every store. It may change the request or the response, or throw to refuse. */
export interface StoreMixin {
  put?: Around<PutRequest, MessageInitShape<typeof PutResponseSchema>>;
  get?: Around<GetRequest, MessageInitShape<typeof GetResponseSchema>>;
  drop?: Around<DropRequest, MessageInitShape<typeof DropResponseSchema>>;
}
