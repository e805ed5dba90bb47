import type { JsonObject, JsonValue } from '@bufbuild/protobuf';
import type { Ohmline, Task } from '@ohmline/client';
import type { Predecessor } from '@ohmline/contracts';

/** What a step is offered of the task before it, as tagged JSON. */
export async function offeredBy(om: Ohmline, predecessor: Predecessor | undefined): Promise<JsonObject> {
  if (!predecessor) return {};
  const { taskId, role } = predecessor;
  if (role === 'mapped')
    return {
      state: 'SUCCESS',
      results: await resultsOf((await om.runtime.tasks({ parentId: taskId })).slice(0, -1)),
    };
  const task = await om.runtime.task(taskId);
  if (role === 'previous') return { previous: await task.bareResult() };
  const state = await task.status();
  return { state, task_id: taskId, results: state === 'SUCCESS' ? await task.bareResult() : null };
}

async function resultsOf(steps: readonly Task[]): Promise<JsonValue[]> {
  const results: JsonValue[] = [];
  for (const step of steps) results.push(await step.bareResult());
  return results;
}
