import { Injectable } from '@nestjs/common';
import { LONG_BUCKETS_SECONDS, Metrics } from '@ohmline/service-kit';

@Injectable()
export class WorkerMetrics {
  readonly builds;
  readonly cacheBytes;
  readonly replacedRunners;
  readonly memoryStops;

  constructor(metrics: Metrics) {
    this.builds = metrics.histogram(
      'ohmline_environment_build_seconds',
      'Time taken to install a part of an environment.',
      ['outcome'],
      LONG_BUCKETS_SECONDS,
    );
    this.cacheBytes = metrics.gauge(
      'ohmline_environment_cache_bytes',
      'What the installed environments took on disk after the last build.',
      [],
    );
    this.replacedRunners = metrics.counter(
      'ohmline_runners_replaced_total',
      'Runners that were replaced, by what a task had left behind.',
      ['leftover'],
    );
    this.memoryStops = metrics.counter(
      'ohmline_memory_stops_total',
      'Runners and kernels that were stopped for lack of memory.',
      ['state'],
    );
    for (const state of ['busy', 'idle']) this.memoryStops.inc({ state }, 0);
  }
}
