// Brings a clone to the point where it runs: `node .ci/set-up.mjs [driver ...]` installs what is missing, and builds what is stale.
import { execSync } from 'node:child_process';
import { existsSync, readdirSync, readFileSync, realpathSync, statSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';

const root = realpathSync(fileURLToPath(new URL('..', import.meta.url)));
const at = (...path) => join(root, ...path);
const run = (command, env) =>
  execSync(command, { cwd: root, stdio: ['ignore', 2, 2], env: { ...process.env, ...env } });

// An install from a git URL installs every development dependency. These two compile C, so they are listed apart.
const { nativeDrivers } = JSON.parse(readFileSync(at('package.json'), 'utf8'));

/** npm prepares a git dependency twice: in an install of its own, which it marks, and then for the project that wants it. */
function isInClone() {
  const { _PACOTE_NO_PREPARE_: marked, npm_config_local_prefix: project = root } = process.env;
  return !marked && realpathSync(project) === root;
}

function isStale() {
  const timeOf = (path) => statSync(at(path), { throwIfNoEntry: false })?.mtimeMs ?? 0;
  const sources = ['tsconfig.json', ...readdirSync(at('lib'), { recursive: true }).map((file) => join('lib', file))];
  return Math.max(...sources.map(timeOf)) > timeOf('dist/.built');
}

if (!process.env.ESTRELA_SETTING_UP) {
  if (!existsSync(at('node_modules/typescript'))) run('npm ci --include=dev', { ESTRELA_SETTING_UP: '1' });
  const missing = process.argv.slice(2).filter((name) => !existsSync(at('node_modules', name)));
  if (missing.length > 0 && isInClone()) {
    // This install would remove a driver that it does not name.
    const drivers = Object.entries(nativeDrivers).filter(
      ([name]) => missing.includes(name) || existsSync(at('node_modules', name)),
    );
    run(`npm install --no-save --include=dev ${drivers.map((driver) => driver.join('@')).join(' ')}`, {
      ESTRELA_SETTING_UP: '1',
    });
  }
  if (isStale()) {
    run('npm run build');
    writeFileSync(at('dist/.built'), '');
  }
}
