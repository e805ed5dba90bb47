// A step's id is its pipeline's, a dot and its position. A child's is its workflow's, a hyphen and a digest.

/** The task that a user, a schedule or a trigger has submitted, at the top of the task's tree. */
export function rootIdOf(id: string): string {
  return id.replace(/[.-].*/s, '');
}

/** The workflows that a task belongs to, outermost first. */
export function workflowIdsOf(id: string): string[] {
  return [...id.matchAll(/-/g)].map(({ index }) => id.slice(0, index));
}

/** The ids of a task and of all that is below it lie in this range, and no others. */
export function treeRangeOf(id: string): { from: string; before: string } {
  // In ASCII the hyphen and the dot come just before the slash, and digits and letters after it.
  return { from: id, before: `${id}/` };
}
