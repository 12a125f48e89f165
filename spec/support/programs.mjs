import { execFile } from 'node:child_process';
import { fileURLToPath } from 'node:url';
import { promisify } from 'node:util';

/** Runs a program of `spec/fixtures/programs/`, for what needs a process of its own, and parses what it prints. */
export async function runProgram(name, input) {
  const file = fileURLToPath(new URL(`../fixtures/programs/${name}.cjs`, import.meta.url));
  const { stdout } = await promisify(execFile)(process.execPath, [file, JSON.stringify(input)], { timeout: 25_000 });
  return JSON.parse(stdout);
}

/** A world's configuration without its hooks, which JSON cannot carry. */
export const plainConfig = ({ config: { client, connection } }) => ({ client, connection, useNullAsDefault: true });

/** Each user has their own notes, with every body hidden. */
export const PROGRAM_POLICIES = fileURLToPath(new URL('../fixtures/programs/policies.yaml', import.meta.url));
