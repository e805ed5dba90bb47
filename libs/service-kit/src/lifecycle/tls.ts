import { readFileSync } from 'node:fs';
import { InvalidArgumentError, messageOf } from '@ohmline/contracts';
import type { ServiceSettings } from '../settings.js';

/** Undefined for a service that serves plain HTTP. */
export function certificateOf({
  tlsCertFile,
  tlsKeyFile,
}: ServiceSettings): { cert: Buffer; key: Buffer } | undefined {
  if (tlsCertFile === undefined && tlsKeyFile === undefined) return undefined;
  try {
    return { cert: readFileSync(tlsCertFile ?? ''), key: readFileSync(tlsKeyFile ?? '') };
  } catch (error) {
    throw new InvalidArgumentError(
      `Cannot read the certificate (${messageOf(error)}). Set OHMLINE_TLS_CERT_FILE and OHMLINE_TLS_KEY_FILE.`,
    );
  }
}
