import js from '@eslint/js';
import { defineConfig } from 'eslint/config';
import globals from 'globals';
import tseslint from 'typescript-eslint';

/** Imports run one way: each folder of `lib/` lists the folders that it must not know. */
const strangers = {
  sql: ['policy', 'enforce', 'dialects', 'knex', 'express', 'audit', 'cli'],
  policy: ['sql', 'enforce', 'dialects', 'knex', 'express', 'audit', 'cli'],
  dialects: ['policy', 'enforce', 'knex', 'express', 'audit', 'cli'],
  enforce: ['knex', 'express', 'audit', 'cli'],
  knex: ['express', 'audit', 'cli'],
  express: ['sql', 'enforce', 'knex', 'audit', 'cli'],
  audit: ['cli'],
};

export default defineConfig(
  { ignores: ['dist/'] },
  js.configs.recommended,
  { languageOptions: { globals: globals.node } },
  { files: ['spec/**'], languageOptions: { globals: globals.mocha } },
  { files: ['examples/**/public/**'], languageOptions: { globals: globals.browser } },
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
  Object.entries(strangers).map(([folder, others]) => ({
    files: [`lib/${folder}/**`],
    rules: { 'no-restricted-imports': ['error', { patterns: [{ regex: `^(\\.\\./)+(${others.join('|')})/` }] }] },
  })),
);
