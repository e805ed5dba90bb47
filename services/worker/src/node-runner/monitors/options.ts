import { InvalidArgumentError, quote } from '@ohmline/contracts';
import { z } from 'zod';

const names = z.array(z.string());
const OPTIONS = z
  .strictObject({
    columns: names,
    catcols: names,
    event: z.string(),
    since: z.union([z.date(), z.string()]),
    run: z.union([z.int(), z.array(z.int()), z.enum(['*', 'all'])]),
    seq: z.union([z.enum(['recent', 'baseline', 'series']), z.array(z.int()).min(2)]),
    baseline: z.int(),
    ci: z.number().gt(0).lt(1),
    column: z.string(),
    statistic: z.enum(['ks', 'chisquare', 'missing']),
  })
  .partial();

export type MonitorOptions = z.infer<typeof OPTIONS>;

export function checkOptions(given: Record<string, unknown>): MonitorOptions {
  const { data, error } = OPTIONS.safeParse(
    Object.fromEntries(Object.entries(given).filter(([, value]) => value !== null && value !== undefined)),
  );
  const [issue] = error?.issues ?? [];
  if (data) return data;
  throw new InvalidArgumentError(
    `The option ${quote(issue?.path.join('.') ?? '')} is wrong: ${issue?.message}. Correct it.`,
  );
}
