import { z } from 'zod';

const digest = z.string().regex(/^[0-9a-f]{64}$/);

/** The contract's Environment, as a version's record holds it. */
export const storedEnvironment = z.object({
  requirements: z.array(z.string()),
  packages: z.array(
    z.object({ file: digest, name: z.string(), kind: z.string(), extras: z.array(z.string()) }),
  ),
  lock: digest.optional(),
});

export type StoredEnvironment = z.infer<typeof storedEnvironment>;

/** What a version's code needs in order to run. */
export interface Needs {
  environment?: StoredEnvironment;
  /** For each variable, the name of a secret. */
  secrets?: Record<string, string>;
}

export function packageBlobsOf({
  environment,
}: {
  environment?: Pick<StoredEnvironment, 'packages'>;
}): string[] {
  return environment?.packages.map(({ file }) => file) ?? [];
}

export function hasRequirements({ environment }: Needs): boolean {
  return environment !== undefined && environment.requirements.length + environment.packages.length > 0;
}
