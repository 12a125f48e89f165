import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { mkdirSync, mkdtempSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { text } from 'node:stream/consumers';
import { fileURLToPath } from 'node:url';
import { expect } from 'chai';
import { dump } from 'js-yaml';
import { scratch } from '../support/engines.mjs';

export const ROOT = fileURLToPath(new URL('../..', import.meta.url));
export const MAIN = join(ROOT, 'dist', 'cli', 'main.js');
export const FIXTURES = join(ROOT, 'spec', 'fixtures');

/** A new folder with these files. Content that is neither text nor bytes is written as YAML. */
export function folderOf(files = {}) {
  const folder = mkdtempSync(join(scratch, 'project-'));
  for (const [name, content] of Object.entries(files)) {
    mkdirSync(dirname(join(folder, name)), { recursive: true });
    writeFileSync(
      join(folder, name),
      typeof content === 'string' || Buffer.isBuffer(content) ? content : dump(content),
    );
  }
  return folder;
}

/** A policy file whose policies need no names. */
export const fileOf = (policies, more) => ({
  version: 1,
  ...more,
  policies: policies.map((policy, index) => ({ name: `p${index}`, ...policy })),
});

/** The developer's own DATABASE_URL must never reach a test. */
export const environment = (more) => ({ ...process.env, DATABASE_URL: undefined, NODE_ENV: undefined, ...more });

/** Runs the real command. With `--json`, `json` is what it printed. */
export async function estrela(args, { cwd = ROOT, url, env, input = '' } = {}) {
  const child = spawn(process.execPath, [MAIN, ...args], { cwd, env: environment({ DATABASE_URL: url, ...env }) });
  child.stdin.on('error', () => {}).end(input);
  const [stdout, stderr, [status]] = await Promise.all([text(child.stdout), text(child.stderr), once(child, 'close')]);
  return { status, stdout, stderr, json: args.includes('--json') ? JSON.parse(stdout) : undefined };
}

/** Asserts an exit status and some phrases of the output, and returns the result. */
export async function exits(running, status, ...phrases) {
  const result = await running;
  const output = result.stdout + result.stderr;
  expect(result.status, output).to.equal(status);
  for (const phrase of phrases) expect(output).to.include(phrase);
  return result;
}

export const utf16 = (content, order = 'le') => {
  const bytes = Buffer.from(content, 'utf16le');
  return order === 'le' ? bytes : bytes.swap16();
};
