// Brings a clone to the point where it runs: `node .ci/set-up.mjs [driver ...]` installs what is missing, and builds what is stale.
import { execSync } from 'node:child_process';
import {
  existsSync,
  mkdirSync,
  readdirSync,
  readFileSync,
  realpathSync,
  rmSync,
  statSync,
  symlinkSync,
  writeFileSync,
} from 'node:fs';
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

/** npm skips an optional peer even when it is asked for by name, so each is installed as a project of its own, and linked. */
function installDriver(name) {
  const project = `node_modules/.drivers/${name}-${nativeDrivers[name]}`;
  if (!existsSync(at(project, '.installed'))) {
    mkdirSync(at(project), { recursive: true });
    writeFileSync(
      at(project, 'package.json'),
      JSON.stringify({ dependencies: { [name]: nativeDrivers[name] }, allowScripts: { [name]: true } }),
    );
    run(`npm install --prefix ${project} --no-audit --no-fund --ignore-scripts=false`);
    writeFileSync(at(project, '.installed'), '');
  }
  rmSync(at('node_modules', name), { force: true });
  symlinkSync(join('..', project, 'node_modules', name), at('node_modules', name), 'junction');
}

function isStale() {
  const timeOf = (path) => statSync(at(path), { throwIfNoEntry: false })?.mtimeMs ?? 0;
  const sources = ['tsconfig.json', ...readdirSync(at('lib'), { recursive: true }).map((file) => join('lib', file))];
  return Math.max(...sources.map(timeOf)) > timeOf('dist/.built');
}

if (!process.env.ESTRELA_SETTING_UP) {
  if (!existsSync(at('node_modules/typescript'))) run('npm ci --include=dev', { ESTRELA_SETTING_UP: '1' });
  const missing = process.argv.slice(2).filter((name) => !existsSync(at('node_modules', name)));
  if (isInClone()) missing.forEach(installDriver);
  if (isStale()) {
    run('npm run build');
    writeFileSync(at('dist/.built'), '');
  }
}
