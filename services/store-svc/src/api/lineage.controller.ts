import {
  type GetLineageRequest,
  type GetLineageResponseSchema,
  type GetTaskLineageRequest,
  type GetTaskLineageResponseSchema,
  LineageService,
} from '@ohmline/contracts';
import { type Call, type Handlers, Implements, type Reply } from '@ohmline/service-kit';
import { Lineage } from '../lineage/lineage.service.js';

@Implements(LineageService)
export class LineageController implements Handlers<typeof LineageService> {
  constructor(private readonly lineage: Lineage) {}

  getLineage(request: GetLineageRequest, call: Call): Reply<typeof GetLineageResponseSchema> {
    return this.lineage.ofObject(request, call.bucket);
  }

  getTaskLineage({ taskId }: GetTaskLineageRequest, call: Call): Reply<typeof GetTaskLineageResponseSchema> {
    return this.lineage.ofTask(taskId, call.bucket);
  }
}
