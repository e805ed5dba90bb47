// The systems that Ohmline is compared with. They listen on their usual ports, in the benchmark's own network.

import { serverBinary } from '@ohmline/cli/stack';
import { cleanEnvironment, type Cluster, environmentWith, Program } from '@ohmline/harness';
import { MongoClient } from 'mongodb';
import { mkdtempSync } from 'node:fs';
import { delimiter, join } from 'node:path';
import { runClient } from './measure.js';

export type Samples = Partial<Record<string, number[]>>;
export type PeerEnvironment = 'omegaml' | 'mlserver' | 'others';

const NO_TELEMETRY = { RAY_USAGE_STATS_ENABLED: '0', MLFLOW_DISABLE_TELEMETRY: 'true', DO_NOT_TRACK: '1' };
/** Debian's wrapper on PATH would switch to the system's user and folders. */
const RABBITMQ = '/usr/lib/rabbitmq/bin/rabbitmq-server';

export function installPeer(name: PeerEnvironment): Promise<string> {
  return environmentWith(`peer-${name}`, `bench/peers/${name}.txt`);
}

/** A peer's Python environment, a folder of its own, and the servers that it has started. */
export class Peer {
  readonly env: NodeJS.ProcessEnv;
  private readonly servers: Program[] = [];

  private constructor(
    private readonly bin: string,
    readonly folder: string,
  ) {
    this.env = {
      ...cleanEnvironment(),
      ...NO_TELEMETRY,
      HOME: folder,
      PATH: `${bin}${delimiter}${process.env.PATH}`,
    };
  }

  static async use<Result>(
    name: PeerEnvironment,
    { home }: Cluster,
    work: (peer: Peer) => Promise<Result>,
  ): Promise<Result> {
    const peer = new Peer(await installPeer(name), mkdtempSync(join(home.folder, `${name}-`)));
    try {
      return await work(peer);
    } finally {
      await peer.stop();
    }
  }

  run(...args: string[]): Promise<Samples> {
    return runClient(join(this.bin, 'python'), args, { env: this.env, cwd: this.folder });
  }

  async start(command: string, args: string[], ready?: RegExp): Promise<void> {
    const server = new Program(command, args, { env: this.env, cwd: this.folder, detached: true });
    this.servers.push(server);
    if (ready) await server.prints(ready);
  }

  private async stop(): Promise<void> {
    // Each leads a group, which holds its workers.
    for (const { child } of this.servers)
      if (child.pid && child.exitCode === null) process.kill(-child.pid, 'SIGKILL');
    await Promise.all(this.servers.map(({ exited }) => exited));
  }
}

/** On the release of MongoDB that Ohmline runs on, and with its defaults. */
export function onOmegaml(cluster: Cluster, work: 'task' | 'tables'): Promise<Samples> {
  return Peer.use('omegaml', cluster, async (peer) => {
    const { command: mongod } = await serverBinary('mongod', cluster.python, { progress: console.log });
    await peer.start(mongod, ['--dbpath', peer.folder, '--nounixsocket'], /Waiting for connections/);
    const client = new MongoClient('mongodb://127.0.0.1');
    await client
      .db('admin')
      .command({ createUser: 'bench', pwd: 'bench', roles: ['root'] })
      .finally(() => client.close());
    Object.assign(peer.env, {
      OMEGA_MONGO_URL: 'mongodb://bench:bench@127.0.0.1:27017/omega',
      OMEGA_BROKER: 'amqp://127.0.0.1:5672//',
      RABBITMQ_NODENAME: 'bench@localhost',
      RABBITMQ_MNESIA_BASE: join(peer.folder, 'rabbitmq'),
      RABBITMQ_LOG_BASE: join(peer.folder, 'rabbitmq-logs'),
      C_FORCE_ROOT: '1',
    });
    if (work === 'task') {
      // Left to RabbitMQ, Erlang's name server would outlive the benchmark.
      await peer.start('epmd', []);
      await peer.start(RABBITMQ, [], /Starting broker\.\.\. completed/);
      await peer.start('celery', ['-A', 'omegaml.celeryapp', 'worker', '-c', '2'], /\[queues\]/);
    }
    return peer.run('omega_api.py', work, 'omegaml');
  });
}
