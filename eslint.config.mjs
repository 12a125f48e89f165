import js from '@eslint/js';
import { defineConfig } from 'eslint/config';
import globals from 'globals';
import tseslint from 'typescript-eslint';

/** Imports run one way: each folder of `lib/` knows only those before it. */
const order = 'common context catalog sql dialects policy plan run knex http testing audit cli'.split(' ');

/** And of those, some are none of its business. */
const strangers = {
  sql: ['context'],
  dialects: ['context'],
  policy: ['context', 'sql', 'dialects'],
  http: ['catalog', 'sql', 'dialects', 'policy', 'plan', 'run', 'knex'],
  testing: ['catalog', 'sql', 'dialects', 'policy', 'plan', 'run', 'knex'],
};

function importRules(folder, index) {
  const unknown = [...order.slice(index + 1), ...(strangers[folder] ?? [])];
  const patterns = [
    ...(unknown.length > 0 ? [{ regex: `^(\\.\\./)+(${unknown.join('|')})/` }] : []),
    ...(folder === 'audit' || folder === 'cli' ? [] : [{ regex: '^(\\.\\./)+(index|protect)$' }]),
  ];
  return { files: [`lib/${folder}/**`], rules: { 'no-restricted-imports': ['error', { patterns }] } };
}

/** Planning is pure: it waits for nothing, and so can ask no database. */
const pure = {
  files: ['lib/plan/**', 'lib/sql/**'],
  rules: {
    'no-restricted-syntax': [
      'error',
      { selector: ':function[async=true], Identifier[name=Promise]', message: 'Effects belong in lib/run/.' },
    ],
  },
};

/**
 * V8 puts a function that is written straight into a property in the old generation. Whatever that closes over, a
 * statement's rows included, then survives until a full collection.
 */
const shortLived = {
  files: ['lib/{context,run,knex,http}/**'],
  rules: {
    'no-restricted-syntax': [
      'error',
      {
        selector:
          'AssignmentExpression[left.type=MemberExpression] > :function.right, PropertyDefinition > :function.value',
        message:
          'This keeps all that it closes over until a full collection. Use a method, or name the function first.',
      },
    ],
  },
};

export default defineConfig(
  { ignores: ['dist/'] },
  js.configs.recommended,
  { languageOptions: { globals: globals.node } },
  { files: ['spec/**'], languageOptions: { globals: globals.mocha } },
  { files: ['examples/**/{public,board}/**'], languageOptions: { globals: globals.browser } },
  { files: ['spec/**/*.ts'], extends: [tseslint.configs.recommended] },
  {
    files: ['lib/**/*.ts'],
    extends: [tseslint.configs.strictTypeChecked],
    languageOptions: { parserOptions: { projectService: true } },
    rules: {
      '@typescript-eslint/restrict-template-expressions': ['error', { allowNumber: true }],
      '@typescript-eslint/no-confusing-void-expression': ['error', { ignoreArrowShorthand: true }],
      '@typescript-eslint/switch-exhaustiveness-check': ['error', { considerDefaultExhaustiveForUnions: true }],
    },
  },
  order.map(importRules),
  pure,
  shortLived,
);
