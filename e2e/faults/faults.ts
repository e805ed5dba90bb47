import { rmSync } from 'node:fs';
import { setTimeout } from 'node:timers/promises';

export const LEASE_SECONDS = 3;
const VICTIMS = ['worker', 'runtime-svc', 'store-svc', 'nats-server', 'mongod'];

const HARMS = {
  async kill(cluster, victim) {
    await cluster.stop(victim, 'SIGKILL');
    await cluster.start(victim);
  },
  async pause(cluster, victim, pauseMs) {
    cluster.part(victim).child.kill('SIGSTOP');
    await setTimeout(pauseMs);
    cluster.part(victim).child.kill('SIGCONT');
  },
  async wipe(cluster, victim) {
    await cluster.stop(victim, 'SIGKILL');
    rmSync(cluster.home.path('nats'), { recursive: true });
    await cluster.start(victim);
  },
};

/** In each round every victim is killed once and paused once. JetStream's storage is wiped once in all. */
export function planFaults(random, rounds) {
  const round = VICTIMS.flatMap((victim) => ['kill', 'pause'].map((harm) => ({ harm, victim })));
  const faults = [...Array(rounds).fill(round).flat(), { harm: 'wipe', victim: 'nats-server' }];
  return random.shuffled(faults).map(({ harm, victim }) => {
    // A worker is paused for longer than its lease, and so comes back superseded.
    const pauseMs = (victim === 'worker' ? LEASE_SECONDS * 2500 : 500) + random.below(LEASE_SECONDS * 1500);
    return { name: `${harm} ${victim}`, strike: (cluster) => HARMS[harm](cluster, victim, pauseMs) };
  });
}
