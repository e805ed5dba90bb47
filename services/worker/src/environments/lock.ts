import { messageOf, PreconditionError } from '@ohmline/contracts';
import { z } from 'zod';

/** Nothing that matches can be taken for an option by uv or git. */
const PIN = /^[a-z\d][\w.-]*(?:==[\w.+!]+| @ \S+)$/i;
const COMMIT = /^[\da-f]{7,64}$/;

const repository = z.object({
  /** Its requirement, without any password. */
  source: z.string(),
  commit: z.string().regex(COMMIT),
  kind: z.string(),
});

const python = z.object({
  version: z.string().regex(/^3\.\d+$/),
  /** Such as `pandas==2.2.3`. The version's own packages are not among them. */
  packages: z.array(z.string().regex(PIN)),
});

const npmProject = z.looseObject({ packages: z.record(z.string(), z.record(z.string(), z.unknown())) });

const lock = z.object({
  format: z.literal(1),
  /** Of the worker that resolved it, such as linux-x64. */
  platform: z.string(),
  repositories: z.array(repository),
  python: python.optional(),
  /** A package-lock.json for the listed specs, under the empty key, and one for each own package, under its id. */
  npm: z.record(z.string(), npmProject).optional(),
});

/** The exact releases that a version's requirements resolved to. */
export type Lock = z.infer<typeof lock>;
export type LockedRepository = z.infer<typeof repository>;
export type PythonLock = z.infer<typeof python>;
export type NpmLock = NonNullable<Lock['npm']>;
export type PackageLock = z.infer<typeof npmProject>;

export function parseLock(json: string): Lock {
  try {
    return lock.parse(JSON.parse(json));
  } catch (error) {
    const cause = error instanceof z.ZodError ? z.prettifyError(error) : messageOf(error);
    throw new PreconditionError(
      `This worker cannot read the version's lock. Upgrade the worker, or put the object again. ${cause}`,
    );
  }
}
