// Jest's own ESM support fails on Fastify's dependencies before Node 24, so everything is compiled to CommonJS.
const compiled = {
  testEnvironment: 'node',
  moduleNameMapper: { '^(\\.{1,2}/.*)\\.js$': '$1', '^ohmline$': '<rootDir>/libs/client/dist/index.js' },
  modulePathIgnorePatterns: ['<rootDir>/.nx/', '<rootDir>/.venv/'],
  // These are CommonJS already, but for one dynamic import.
  transformIgnorePatterns: [
    '/node_modules/(?:mongodb(?!/lib/runtime_adapters)|bson|rxjs|@grpc|@nats-io|@duckdb|protobufjs|esbuild|tar|playwright-core)/',
  ],
  transform: {
    '\\.[tj]s$': [
      '@swc/jest',
      {
        jsc: {
          target: 'es2022',
          parser: { syntax: 'typescript', decorators: true },
          transform: { legacyDecorator: true, decoratorMetadata: true },
        },
      },
    ],
  },
};

export default {
  testTimeout: 120_000,
  maxWorkers: 2,
  projects: [
    {
      ...compiled,
      displayName: 'unit',
      testMatch: ['<rootDir>/{libs,services,apps}/*/src/**/*.spec.ts', '<rootDir>/k8s/src/*.spec.ts'],
    },
    { ...compiled, displayName: 'install', testMatch: ['<rootDir>/e2e/install/*.spec.ts'] },
    { ...compiled, displayName: 'cluster', testMatch: ['<rootDir>/e2e/cluster/*.spec.ts'] },
    {
      ...compiled,
      displayName: 'e2e',
      testMatch: ['<rootDir>/e2e/**/*.spec.ts'],
      testPathIgnorePatterns: ['/e2e/cluster/', '/e2e/install/'],
      globalSetup: '<rootDir>/e2e/support/global-setup.ts',
      globalTeardown: '<rootDir>/e2e/support/global-teardown.ts',
    },
  ],
};
