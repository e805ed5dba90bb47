import type { MessageInitShape } from '@bufbuild/protobuf';
import { timestampFromDate } from '@bufbuild/protobuf/wkt';
import {
  type GetRouteRequest,
  type GetRouteResponseSchema,
  type KeepWarmRequest,
  type KeepWarmResponseSchema,
  type ListKeptWarmResponseSchema,
  type ListRolloutsRequest,
  type ListRolloutsResponseSchema,
  type ReportCallsRequest,
  type ReportCallsResponseSchema,
  type RolloutSchema,
  RolloutService,
  type RolloutSideSchema,
  RouteService,
  type SetRolloutRequest,
  type SetRolloutResponseSchema,
} from '@ohmline/contracts';
import { type Call, type Handlers, Implements, type Reply } from '@ohmline/service-kit';
import { type NamedRollout, Rollouts } from '../serving/rollouts.service.js';
import { Routes } from '../serving/routes.service.js';
import { percentile95 } from '../serving/verdicts.js';
import { WarmKeeper } from '../serving/warm-keeper.js';

@Implements(RolloutService)
export class RolloutController implements Handlers<typeof RolloutService> {
  constructor(
    private readonly rollouts: Rollouts,
    private readonly keeper: WarmKeeper,
  ) {}

  async setRollout(request: SetRolloutRequest, call: Call): Reply<typeof SetRolloutResponseSchema> {
    const { rollout, warning } = await this.rollouts.set(request, call);
    return { rollout: rollout && toRollout(rollout), warning };
  }

  async listRollouts({ name }: ListRolloutsRequest, call: Call): Reply<typeof ListRolloutsResponseSchema> {
    return { rollouts: (await this.rollouts.list(name, call.bucket)).map(toRollout) };
  }

  async keepWarm(request: KeepWarmRequest, call: Call): Reply<typeof KeepWarmResponseSchema> {
    return { kept: await this.keeper.set(request, call.bucket) };
  }

  async listKeptWarm(_request: unknown, call: Call): Reply<typeof ListKeptWarmResponseSchema> {
    return { kept: await this.keeper.list(call.bucket) };
  }
}

@Implements(RouteService)
export class RouteController implements Handlers<typeof RouteService> {
  constructor(private readonly routes: Routes) {}

  getRoute({ name }: GetRouteRequest, call: Call): Reply<typeof GetRouteResponseSchema> {
    return this.routes.get(name, call.bucket);
  }

  async reportCalls(request: ReportCallsRequest): Reply<typeof ReportCallsResponseSchema> {
    await this.routes.report(request);
    return {};
  }
}

function toRollout(rollout: NamedRollout): MessageInitShape<typeof RolloutSchema> {
  const sideOf = (side: 'present' | 'candidate'): MessageInitShape<typeof RolloutSideSchema> => {
    const tally = rollout.tallies[side];
    return {
      version: rollout[side],
      calls: tally.calls,
      errors: tally.errors,
      latencyMs: percentile95(tally),
    };
  };
  return {
    ...rollout,
    present: sideOf('present'),
    candidate: sideOf('candidate'),
    started: timestampFromDate(rollout.started),
  };
}
