import {
  choosePorts,
  Home,
  managedEnvironment,
  mongodCommand,
  mongoUrl,
  natsCommand,
  type NatsUrls,
  natsUrls,
  prepareMongod,
  type Secrets,
  serverBinary,
  type StackPorts,
} from '@ohmline/cli/stack';
import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { cleanEnvironment, type Exit, Program } from './program.js';

const SERVICES = ['store-svc', 'runtime-svc', 'jobs-svc', 'tracking-svc', 'gateway', 'worker'];
const QUIETLY = { progress: (): void => undefined };

type Variables = Record<string, string>;
type Part = Program & { opsUrl?: string };

/** Each server and service as a process of its own, configured by its environment alone, as in a pod. */
export class Cluster {
  readonly home = new Home(mkdtempSync(join(tmpdir(), 'ohmline-cluster-')));
  readonly secrets: Secrets = this.home.secrets();
  /** By name: the servers, the services, and further replicas such as `worker#2`. */
  readonly parts = new Map<string, Part>();
  python = '';
  private ports!: StackPorts;
  private streamPort = 0;

  /** @param tls Files with a certificate for loopback, its key, both together, and its authority. Every link then uses TLS. */
  constructor(
    private readonly settings: Variables = {},
    private readonly tls?: Record<'cert' | 'key' | 'pem' | 'ca', string>,
  ) {}

  get grpcAddress(): string {
    return `127.0.0.1:${this.ports.grpc}`;
  }

  get endpoint(): { url: string; apiKey: string } {
    return {
      url: `${this.tls ? 'https' : 'http'}://127.0.0.1:${this.ports.http}`,
      apiKey: this.secrets.adminKey,
    };
  }

  /** The environment of a client. */
  get variables(): NodeJS.ProcessEnv {
    return { ...cleanEnvironment(), OHMLINE_URL: this.endpoint.url, OHMLINE_API_KEY: this.endpoint.apiKey };
  }

  get mongoUrl(): string {
    return mongoUrl(this.ports.mongo, this.secrets);
  }

  get natsUrls(): NatsUrls {
    return natsUrls(this.ports.nats, this.secrets);
  }

  /** All at once: no service may depend on the order. */
  async up(names = SERVICES): Promise<this> {
    this.python = await managedEnvironment(QUIETLY);
    this.ports = await choosePorts(0, {});
    this.streamPort = (await choosePorts(0, {})).http;
    await Promise.all([this.start('mongod'), this.start('nats-server')]);
    await Promise.all(names.map((name) => this.start(name)));
    return this;
  }

  async start(name: string, settings: Variables = {}): Promise<Part> {
    if (name === 'mongod' || name === 'nats-server') return this.startServer(name);
    const [kind = '', replica] = name.split('#');
    const env = {
      ...cleanEnvironment(),
      ...this.secured(this.variablesOf(kind, replica)),
      ...this.settings,
      ...settings,
    };
    const service: Part = new Program(process.execPath, [`services/${kind}/dist/main.js`], { env });
    this.parts.set(name, service);
    const [, opsPort] = await service.prints(/"opsPort":(\d+).*"msg":"ready"/);
    service.opsUrl = `http://127.0.0.1:${opsPort}`;
    return service;
  }

  part(name: string): Part {
    const part = this.parts.get(name);
    if (!part) throw new Error(`The cluster has no ${name}.`);
    return part;
  }

  stop(name: string, signal?: NodeJS.Signals): Promise<Exit> {
    return this.part(name).stop(signal);
  }

  async remove(): Promise<void> {
    await Promise.all([...this.parts.values()].map((part) => part.stop('SIGKILL')));
    rmSync(this.home.folder, { recursive: true });
  }

  private async startServer(name: 'mongod' | 'nats-server'): Promise<Part> {
    const { command: binary } = await serverBinary(name, this.python, QUIETLY);
    const { command, args, readyText } =
      name === 'mongod'
        ? mongodCommand(binary, this.home, this.ports.mongo, this.secrets)
        : natsCommand(binary, this.home, this.ports.nats, this.secrets);
    const { cert, key, pem, ca } = this.tls ?? {};
    // Preferred and not required, because the replica set is initiated without it.
    const tlsArgs =
      name === 'mongod'
        ? [
            '--tlsMode=preferTLS',
            `--tlsCertificateKeyFile=${pem}`,
            `--tlsCAFile=${ca}`,
            '--tlsAllowConnectionsWithoutCertificates',
          ]
        : ['--tls', `--tlscert=${cert}`, `--tlskey=${key}`];
    const server = new Program(command, [...args, ...(this.tls ? tlsArgs : [])]);
    this.parts.set(name, server);
    await server.prints(new RegExp(readyText));
    if (name === 'mongod') await prepareMongod(this.ports.mongo, this.secrets);
    return server;
  }

  private secured(variables: Variables = {}): Variables {
    if (!this.tls) return variables;
    const { cert, key, ca } = this.tls;
    const secure = (url: string): string =>
      url
        .replace(/^http:/, 'https:')
        .replace(/^nats:/, 'tls:')
        .replace(/^mongodb:.*/, '$&&tls=true');
    const own = {
      OHMLINE_TLS_CERT_FILE: cert,
      OHMLINE_TLS_KEY_FILE: key,
      NODE_EXTRA_CA_CERTS: ca,
      SSL_CERT_FILE: ca,
    };
    return {
      ...Object.fromEntries(Object.entries(variables).map(([name, value]) => [name, secure(value)])),
      ...own,
    };
  }

  private variablesOf(kind: string, replica: string | undefined): Variables | undefined {
    const { serviceKey, adminKey, workerKey, encryptionKey } = this.secrets;
    const service = {
      OHMLINE_OPS_PORT: '0',
      OHMLINE_NATS_URL: this.natsUrls.service,
      OHMLINE_SERVICE_KEY: serviceKey,
    };
    const variables: Record<string, Variables> = {
      'store-svc': {
        ...service,
        OHMLINE_MONGO_URL: this.mongoUrl,
        OHMLINE_PORT: replica ? '0' : String(this.streamPort),
        OHMLINE_CACHE_DIR: this.home.path(`cache${replica ?? ''}`),
        OHMLINE_ENCRYPTION_KEY: encryptionKey,
      },
      'runtime-svc': { ...service, OHMLINE_MONGO_URL: this.mongoUrl },
      'jobs-svc': { ...service, OHMLINE_MONGO_URL: this.mongoUrl },
      'tracking-svc': { ...service, OHMLINE_MONGO_URL: this.mongoUrl },
      gateway: {
        ...service,
        OHMLINE_MONGO_URL: this.mongoUrl,
        OHMLINE_NATS_SYSTEM_URL: this.natsUrls.system ?? '',
        OHMLINE_NATS_ISSUER_SEED: this.secrets.natsIssuerSeed,
        OHMLINE_PORT: String(this.ports.http),
        OHMLINE_GRPC_PORT: String(this.ports.grpc),
        OHMLINE_STORE_URL: `http://127.0.0.1:${this.streamPort}`,
        OHMLINE_ADMIN_KEY: adminKey,
        OHMLINE_WORKER_KEY: workerKey,
      },
      worker: {
        OHMLINE_OPS_PORT: '0',
        OHMLINE_NATS_URL: this.natsUrls.worker,
        OHMLINE_WORKER_KEY: workerKey,
        OHMLINE_URL: this.endpoint.url,
        OHMLINE_PYTHON: this.python,
        OHMLINE_LABELS: 'default,cpu',
      },
    };
    return variables[kind];
  }
}
