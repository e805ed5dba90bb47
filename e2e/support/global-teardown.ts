import { LocalStack } from './local-stack.ts';

export default async function removeSharedStack() {
  await new LocalStack({}, process.env.SHARED_STACK_HOME).remove();
}
