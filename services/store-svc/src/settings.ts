import { databaseSettings, serviceSettings, setting } from '@ohmline/service-kit';

import { z } from 'zod';

export const storeSettings = serviceSettings.extend({
  ...databaseSettings.shape,
  /** Serves uploads and downloads to the gateway. */
  port: setting.port.default(7430),
  /** A folder that this process alone uses, and empties when it starts. The default is a temporary one. */
  cacheDir: z.string().optional(),
  /** For segments on local disk. */
  cacheMegabytes: setting.count.default(4096),
  /** For each of the two large queries that run at a time. Past this a query spills to disk. */
  queryMemoryMegabytes: setting.count.default(256),
  /** How much queries may spill to disk together, each up to half. Unset, they may fill most of it. */
  spillMegabytes: setting.count.optional(),
  /** A query's time limit. */
  querySeconds: setting.seconds.default(600),
  /** How long an upload waits for the put that makes it part of an object. */
  uploadHoldSeconds: setting.seconds.default(6 * 3600),
  /** `s3://bucket/prefix` keeps blobs in that object store, which AWS's own variables lead to. Unset, they are in GridFS. */
  blobsUrl: z
    .string()
    .regex(/^s3:\/\/[\w.-]+(?:\/[\w.=+-]+)*\/?$/, 'expected s3://bucket or s3://bucket/prefix')
    .optional(),
  /** The object store's address for clients, if it is not the one that services and workers use. */
  blobsPublicEndpoint: setting.httpUrl.optional(),
  /** Whether the bucket is named in the `path` or in the `host`. The default is the path if AWS_ENDPOINT_URL is set. */
  blobsAddressing: z.enum(['path', 'host']).optional(),
  /** How long a presigned URL is valid. */
  blobsUrlSeconds: setting.count.max(7 * 86_400).default(900),
  /** How long a collected blob stays in the object store. Make it longer than the age of any backup that you may restore. */
  blobsKeepDays: z.coerce.number().nonnegative().max(36_500).default(14),
  /** A blob of up to this size is kept in its record in MongoDB. 0 keeps none there. */
  inlineBlobBytes: z.coerce
    .number()
    .int()
    .min(0)
    .max(2 ** 20)
    .default(65_536),
  /** How long a reader may pause between downloads before its version may be collected. */
  readLeaseSeconds: setting.seconds.default(300),
  /** An untagged version is collected once neither limit keeps it. With both unset, all versions stay. */
  keepVersions: setting.count.optional(),
  /** The other limit on versions. */
  keepDays: z.coerce.number().nonnegative().optional(),
  /** The time between collections of garbage. */
  gcSeconds: setting.seconds.max(20 * 86_400).default(3600),
  /** Encrypts secrets, and the passwords of SQL connections. */
  encryptionKey: setting.secret.optional(),
  /** Further keys, which only decrypt. They are needed while the encryption key is rotated. */
  decryptionKeys: setting.list().default([]),
  /** Packages or paths of modules that export backends and mixins. */
  storePlugins: setting.list().default([]),
});

export type StoreSettings = z.infer<typeof storeSettings>;
