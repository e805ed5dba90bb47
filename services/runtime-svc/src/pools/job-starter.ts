import type { V1Container, V1Job, V1PodTemplateSpec } from '@kubernetes/client-node';
import { Injectable } from '@nestjs/common';
import { digestOf } from '@ohmline/service-kit';
import { TaskRepository } from '../tasks/task.repository.js';
import { type TaskRecord, UNFINISHED } from '../tasks/task-record.js';
import type { Cluster } from './cluster.js';
import { problemOf } from './pod-problems.js';
import { type Pool, POOL_LABEL } from './pool.js';
import { PoolCatalog } from './pool-catalog.js';
import type { PoolState } from './pool.repository.js';

const TASK_ANNOTATION = 'ohmline.io/task';
const KEEP_FINISHED_SECONDS = 300;

/** Starts a Kubernetes Job for each waiting task of a pool, oldest first. */
@Injectable()
export class JobStarter {
  constructor(
    private readonly catalog: PoolCatalog,
    private readonly tasks: TaskRepository,
  ) {}

  async adjust(pool: Pool, cluster: Cluster): Promise<PoolState> {
    const [jobs, pods] = await Promise.all([cluster.jobsOf(pool), cluster.podsOf(pool)]);
    const waiting = await this.tasks
      .find(this.catalog.backlogOf(pool), {
        sort: { queued: 1 },
        limit: pool.maxReplicas,
        projection: { work: 0 },
      })
      .toArray();
    const wanted = new Map(waiting.map((task) => [jobNameOf(pool, task), task]));
    const unfinished = new Set(
      await this.tasks
        .find({ _id: { $in: jobs.map(taskIdOf) }, status: { $in: UNFINISHED } }, { projection: { _id: 1 } })
        .map(({ _id }) => _id)
        .toArray(),
    );

    const begun = new Set(pods.filter(({ status }) => status?.phase !== 'Pending').map(taskIdOf));

    let replicas = 0;
    for (const job of jobs) {
      const name = job.metadata?.name ?? '';
      const isFinished = job.status?.conditions?.some(
        ({ type, status }) => ['Complete', 'Failed'].includes(type) && status === 'True',
      );
      // It ended before it had claimed its task, or it waits for a node although its task has been cancelled.
      const isUseless = isFinished
        ? wanted.has(name)
        : !unfinished.has(taskIdOf(job)) && !begun.has(taskIdOf(job));
      if (isUseless) await cluster.deleteJob(name);
      else if (!isFinished) replicas += 1;
      wanted.delete(name);
    }
    const starting = [...wanted.values()].slice(0, Math.max(pool.maxReplicas - replicas, 0));
    const template = starting.length > 0 ? await cluster.templateOf(pool) : {};
    for (const task of starting) await cluster.createJob(jobFor(pool, task, template));

    const problems = pods.flatMap((pod) =>
      [problemOf(pod) ?? []].flat().map((reason) => ({ taskId: taskIdOf(pod), reason })),
    );
    return { replicas: replicas + starting.length, problems };
  }
}

/** The same for the same attempt, so that Kubernetes refuses a second Job for it. */
function jobNameOf({ workload }: Pool, { _id, run, attempts }: TaskRecord): string {
  return `${workload.slice(0, 46)}-${digestOf(`${_id} ${run} ${attempts}`).toString('hex', 0, 8)}`;
}

function taskIdOf({ metadata }: Pick<V1Job, 'metadata'>): string {
  return metadata?.annotations?.[TASK_ANNOTATION] ?? '';
}

function jobFor(pool: Pool, task: TaskRecord, { metadata, spec }: V1PodTemplateSpec): V1Job {
  const annotations = { [TASK_ANNOTATION]: task._id };
  const { cpu, memory, gpus } = task.options.resources ?? {};
  const asked = {
    ...(cpu && { cpu }),
    ...(memory && { memory }),
    ...(gpus !== undefined && { [pool.gpuResource]: String(gpus) }),
  };
  const sized = ({
    env = [],
    resources: { requests, limits } = {},
    ...container
  }: V1Container): V1Container => ({
    ...container,
    env: [...env, { name: 'OHMLINE_TASK_ID', value: task._id }],
    resources: { requests: { ...requests, ...asked }, limits: { ...limits, ...asked } },
  });
  return {
    metadata: { name: jobNameOf(pool, task), labels: { [POOL_LABEL]: pool.workload }, annotations },
    spec: {
      ttlSecondsAfterFinished: KEEP_FINISHED_SECONDS,
      template: {
        metadata: { labels: metadata?.labels, annotations: { ...metadata?.annotations, ...annotations } },
        spec: Object.assign({}, spec, { containers: (spec?.containers ?? []).map(sized) }),
      },
    },
  };
}
