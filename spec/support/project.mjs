import { execFile } from 'node:child_process';
import { mkdirSync, mkdtempSync, readFileSync, symlinkSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { promisify } from 'node:util';
import { scratch } from './engines.mjs';
import { root } from './markdown.mjs';

const run = promisify(execFile);
let packing;

async function pack() {
  const { stdout } = await run('npm', ['pack', '--ignore-scripts', '--json', '--pack-destination', scratch], {
    cwd: root,
  });
  return join(scratch, JSON.parse(stdout.slice(stdout.indexOf('[')))[0].filename);
}

/**
 * Gives the enclosing suite a user's project with the packed package in it. What that declares is linked in, with Knex,
 * better-sqlite3 and these packages. Nothing else can be found from there.
 */
export function useProject(...packages) {
  const project = mkdtempSync(join(scratch, 'project-'));
  before(async () => {
    const installed = join(project, 'node_modules', 'knex-estrela');
    mkdirSync(installed, { recursive: true });
    await run('tar', ['-xzf', await (packing ??= pack()), '-C', installed, '--strip-components=1']);
    const { dependencies } = JSON.parse(readFileSync(join(installed, 'package.json'), 'utf8'));
    for (const name of [...Object.keys(dependencies), 'knex', 'better-sqlite3', ...packages]) {
      mkdirSync(dirname(join(project, 'node_modules', name)), { recursive: true });
      symlinkSync(join(root, 'node_modules', name), join(project, 'node_modules', name), 'dir');
    }
  });
  return {
    project,
    write(files) {
      for (const [name, text] of Object.entries(files)) {
        mkdirSync(dirname(join(project, name)), { recursive: true });
        writeFileSync(join(project, name), text);
      }
    },
    /** Resolves to all that Node prints, and rejects with it. */
    node: (args, env) =>
      run(process.execPath, args, {
        cwd: project,
        env: { ...process.env, NO_COLOR: '1', ...env },
        timeout: 100_000,
      }).then(
        ({ stdout, stderr }) => stdout + stderr,
        ({ stdout, stderr }) => Promise.reject(new Error(stdout + stderr)),
      ),
  };
}
