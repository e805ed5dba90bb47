import type { JsonObject } from '@bufbuild/protobuf';
import type { BlobRef } from '../blobs/blobs.service.js';
import type { StoredTable } from './stored-table.js';

/** Where a version's data lies. */
export interface StoredData {
  file?: BlobRef;
  uri?: string;
  table?: StoredTable;
  /** `sealed` is the URL with its password, encrypted. */
  sql?: { query: string; hasSecret: boolean; sealed?: string };
  /** Set for the versions of plug-ins: what their `objectStoreKey` gives. */
  key?: string;
  collection?: string;
}

/** A version as its backend sees it. */
export interface StoredVersion extends StoredData {
  kind: string;
  kindMeta: JsonObject;
}
