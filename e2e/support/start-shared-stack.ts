import setUp from './global-setup.ts';
import { LocalStack, sharedHome } from './local-stack.ts';

export default async function startSharedStack() {
  setUp();
  // These tests fetch nothing with Node, and each of its processes would read the whole file as it starts.
  delete process.env.NODE_EXTRA_CA_CERTS;
  const settings = { OHMLINE_LOG_LEVEL: 'debug', OHMLINE_WARM_KERNELS: 'python' };
  await new LocalStack({ ...settings, ...JSON.parse(process.env.STACK_SETTINGS ?? '{}') }, sharedHome()).up();
}
