import { LocalStack } from './local-stack.ts';

export default async function startSharedStack() {
  process.env.SHARED_STACK_HOME = (await new LocalStack({ OHMLINE_LOG_LEVEL: 'debug' }).up()).home;
}
