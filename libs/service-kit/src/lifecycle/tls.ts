import { Inject, Injectable, type OnModuleInit } from '@nestjs/common';
import { InvalidArgumentError, messageOf } from '@ohmline/contracts';
import { readFileSync } from 'node:fs';
import { createSecureContext, type Server } from 'node:tls';
import { Log } from '../observability/log.js';
import { type ServiceSettings, SETTINGS } from '../settings.js';
import { Background } from './background.js';

const CHECK_INTERVAL_MS = 3000;

export interface Certificate {
  cert: Buffer;
  key: Buffer;
}

/** Undefined for a service that serves plain HTTP. */
export function certificateOf({ tlsCertFile, tlsKeyFile }: ServiceSettings): Certificate | undefined {
  if (tlsCertFile === undefined && tlsKeyFile === undefined) return undefined;
  try {
    return { cert: readFileSync(tlsCertFile ?? ''), key: readFileSync(tlsKeyFile ?? '') };
  } catch (error) {
    throw new InvalidArgumentError(
      `Cannot read the certificate (${messageOf(error)}). Set OHMLINE_TLS_CERT_FILE and OHMLINE_TLS_KEY_FILE.`,
    );
  }
}

/** The service's certificate. Its files are read again and again, because a watch is lost when Kubernetes swaps them. */
@Injectable()
export class Certificates implements OnModuleInit {
  /** Undefined for a service that serves plain HTTP. */
  current?: Certificate;
  private readonly servers: Server[] = [];

  constructor(
    @Inject(SETTINGS) private readonly settings: ServiceSettings,
    private readonly background: Background,
    private readonly log: Log,
  ) {
    this.current = certificateOf(settings);
  }

  onModuleInit(): void {
    if (this.current)
      this.background.repeat('renewing the certificate', CHECK_INTERVAL_MS, () => this.renew());
  }

  /** The server's new connections get each renewed certificate. Those that are open go on. */
  keepRenewed<Secure extends Server>(server: Secure): Secure {
    this.servers.push(server);
    return server;
  }

  private renew(): void {
    const found = certificateOf(this.settings);
    if (!found || this.current?.cert.equals(found.cert)) return;
    // This throws while the key does not fit the certificate, and the one before stays in use.
    createSecureContext(found);
    for (const server of this.servers) server.setSecureContext(found);
    this.current = found;
    this.log.info('the certificate has been renewed');
  }
}
