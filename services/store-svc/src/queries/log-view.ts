import { fromJson, type JsonObject } from '@bufbuild/protobuf';
import { type Column, PlanSchema, type Step } from '@ohmline/contracts';

const KEY = ['prediction_id', 'row'];

/** A prediction log holds calls and feedback as rows of one table. These steps give each call's row its latest truth. */
export function logView(columns: readonly Column[]): Step[] {
  const only = (isFeedback: boolean): JsonObject => ({ filter: { where: { version__isnull: isFeedback } } });
  const feedback = [
    only(true),
    { select: { names: [...KEY, 'truth'] } },
    { dropDuplicates: { names: KEY, keep: 'last' } },
  ];
  const steps = [
    only(false),
    { select: { names: columns.map(({ name }) => name).filter((name) => name !== 'truth') } },
    { merge: { right: { steps: feedback }, how: 'left', leftOn: KEY, rightOn: KEY } },
  ];
  return fromJson(PlanSchema, { steps } as JsonObject).steps;
}
