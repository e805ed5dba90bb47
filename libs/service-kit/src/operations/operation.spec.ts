import 'reflect-metadata';
import {
  hostOf,
  INTERNAL_SERVICES,
  Permission,
  permissionOf,
  PUBLIC_SERVICES,
  ServingService,
} from '@ohmline/contracts';
import { bindOperations, Implements } from './operation.js';
import { checkPermission } from './permissions.js';

@Implements(ServingService)
class Incomplete {}

it('refuses to boot with a controller or a method missing, or a controller doubled', () => {
  expect(() => bindOperations('gateway', [])).toThrow(
    'needs one controller with @Implements(ServingService), and has 0',
  );
  expect(() => bindOperations('gateway', [new Incomplete(), new Incomplete()])).toThrow('and has 2');
  expect(() => bindOperations('gateway', [new Incomplete()])).toThrow('lacks the method predict');
});

it.each(['PREDICT', 'READ', 'WRITE', 'ADMIN', 'WORKER', 'SERVICE', 'UNSPECIFIED'])(
  'refuses an operation without a permission to %s',
  (role) => {
    const principal = {
      name: 'someone',
      role: Permission[role],
      bucket: '',
      roles: { '*': Permission[role] },
    };
    expect(() => checkPermission(principal, Permission.UNSPECIFIED, 'default', 'Forgotten')).toThrow('lacks');
  },
);

it('finds a host and a permission for every operation of the contract', () => {
  const methods = [...PUBLIC_SERVICES, ...INTERNAL_SERVICES].flatMap((service) => service.methods);
  expect(methods.filter((method) => !hostOf(method.parent) || !permissionOf(method)).map(String)).toEqual([]);
});
