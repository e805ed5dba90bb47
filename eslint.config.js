import js from '@eslint/js';
import { defineConfig, globalIgnores } from 'eslint/config';
import globals from 'globals';
import tseslint from 'typescript-eslint';

const SERVICES = ['@ohmline/*-svc', '@ohmline/gateway', '@ohmline/worker'];
const REACHES_INTO_A_WORKSPACE = {
  regex: String.raw`^\.\./.*\b(libs|services|apps|src|dist)/`,
  message: 'Import another workspace by its package name.',
};
const IMPORTS_A_SERVICE = {
  group: [...SERVICES, '@ohmline/cli'],
  message: 'Imports run one way, from apps and services to libs. Only the local stack composes services.',
};
const DOES_IO = {
  regex: '^(node:(fs|net|http|child_process)|mongodb|@nats-io/|@ohmline/service-kit)',
  message: 'This library does no I/O.',
};

const restrict = (...patterns) => ({ 'no-restricted-imports': ['error', { patterns }] });

// "npm run lint:eslint" takes a few workspaces at a time, because the types of all do not fit into one heap.
export default defineConfig(
  globalIgnores(['**/dist/', '**/*.d.ts', '**/generated/', '.nx/', '.venv/']),
  js.configs.recommended,
  { languageOptions: { globals: globals.node } },
  {
    files: ['**/*.{ts,tsx}'],
    extends: [tseslint.configs.strictTypeChecked],
    languageOptions: { parserOptions: { projectService: true } },
    rules: {
      '@typescript-eslint/explicit-function-return-type': ['error', { allowExpressions: true }],
      '@typescript-eslint/no-confusing-void-expression': 'off',
      '@typescript-eslint/no-extraneous-class': ['error', { allowEmpty: true, allowWithDecorator: true }],
      // Nest declares its options as classes.
      '@typescript-eslint/no-unsafe-class-instance-assignment': 'off',
      '@typescript-eslint/no-unused-vars': ['error', { argsIgnorePattern: '^_' }],
      '@typescript-eslint/restrict-template-expressions': [
        'error',
        { allowNumber: true, allowNullish: true },
      ],
      'max-lines': ['error', 400],
      'no-restricted-syntax': [
        'error',
        { selector: 'ObjectExpression > SpreadElement > ObjectExpression', message: 'List the fields.' },
        {
          selector:
            ':not(ForStatement) > * > VariableDeclarator[id.type=ArrayPattern][init.type=ArrayExpression]:not(:has(SpreadElement))',
          message: 'Declare one variable at a time.',
        },
      ],
    },
  },
  {
    files: ['{libs,services,apps}/**/*.{ts,tsx}'],
    rules: restrict(REACHES_INTO_A_WORKSPACE, IMPORTS_A_SERVICE),
  },
  {
    files: ['libs/{frames,metadata}/**/*.ts'],
    rules: restrict(REACHES_INTO_A_WORKSPACE, IMPORTS_A_SERVICE, DOES_IO),
  },
  { files: ['apps/cli/src/stack/*.ts'], rules: restrict(REACHES_INTO_A_WORKSPACE) },
  {
    // Tests are linted, and not type-checked.
    files: ['**/*.spec.ts', 'e2e/**/*.ts'],
    extends: [tseslint.configs.disableTypeChecked],
    languageOptions: { globals: globals.jest },
    rules: {
      '@typescript-eslint/explicit-function-return-type': 'off',
      '@typescript-eslint/no-non-null-assertion': 'off',
    },
  },
);
