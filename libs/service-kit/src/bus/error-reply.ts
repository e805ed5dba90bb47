// How a failed operation is answered on NATS. No response of the contract has a field named "error".

import { errorFromCode, type OhmlineError } from '@ohmline/contracts';

type Failure = Pick<OhmlineError, 'code' | 'message'>;

const OPENING = '{"error":';

export function errorReply({ code, message }: Failure): string {
  return JSON.stringify({ error: { code, message } });
}

/** Looks at the first bytes alone, so that a response can be passed on without being parsed. */
export function errorIn(reply: Buffer): OhmlineError | undefined {
  if (reply.toString('latin1', 0, OPENING.length) !== OPENING) return undefined;
  const { error } = JSON.parse(reply.toString()) as { error: Failure };
  return errorFromCode(error.code, error.message);
}
