import { InvalidArgumentError } from '@ohmline/contracts';

const SECRET_PARAMETER = /pass|pwd|secret|token/i;
/** An @ in the parameters, after a host and a database, ends no password. */
const HOST_AND_PARAMETERS = /[^:@/]*(?::\d+)?\/[^@?]*\?\w+=.*/;

export interface ConnectionUrl {
  complete: string;
  /** Without any password. */
  shown: string;
}

/** No message repeats the URL, which holds a secret. */
export function parseConnectionUrl(text: string): ConnectionUrl {
  if (/^sqlite:\/\/\/[^?]+$/.test(text)) return { complete: text, shown: text };
  const [, rest] = /^postgres(?:ql)?(?:\+\w+)?:\/\/(.{0,4000})$/.exec(text) ?? [];
  const complete = `postgresql://${escapePassword(rest ?? '')}`;
  if (rest === undefined || !URL.canParse(complete)) {
    throw new InvalidArgumentError(
      'The connection is not valid. Write postgresql://user:password@host:port/database, or sqlite:///path.',
    );
  }
  const url = new URL(complete);
  url.password = '';
  for (const name of [...url.searchParams.keys()])
    if (SECRET_PARAMETER.test(name)) url.searchParams.delete(name);
  return { complete, shown: url.href };
}

/** People paste passwords as they are. An @ or a / in one would make the rest of it pass for the host. */
function escapePassword(rest: string): string {
  const tail = new RegExp(`(?:^|@)${HOST_AND_PARAMETERS.source}$|@[^@]*$`).exec(rest);
  const credentials = rest.slice(0, tail?.index ?? 0);
  const host = rest.slice(tail?.index ?? 0);
  return credentials.replace(/(?<=:.*)(?:%(?![0-9a-f]{2})|[^%])/giu, encodeURIComponent) + host;
}
