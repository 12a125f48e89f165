import { execFile } from 'node:child_process';
import { chmodSync, mkdirSync, readFileSync, symlinkSync, writeFileSync } from 'node:fs';
import { delimiter, dirname, join } from 'node:path';
import { promisify, stripVTControlCharacters } from 'node:util';
import { expect } from 'chai';
import { engines, onEach } from '../support/engines.mjs';
import { environment, folderOf, MAIN, ROOT } from './command.mjs';

const BLOCKS = [
  ...readFileSync(join(ROOT, 'docs', 'adopting.md'), 'utf8').matchAll(/^```(\w+)(?: file=(\S+))?\n([^]*?)^```$/gm),
];

/** A folder in which the guide's packages are installed, and `npx estrela` is this build. */
function install() {
  const folder = folderOf({ 'bin/npx': `#!/bin/sh\nshift\nexec node "${MAIN}" "$@"\n` });
  chmodSync(join(folder, 'bin', 'npx'), 0o755);
  mkdirSync(join(folder, 'node_modules'));
  for (const name of ['express', 'knex'])
    symlinkSync(join(ROOT, 'node_modules', name), join(folder, 'node_modules', name));
  symlinkSync(ROOT, join(folder, 'node_modules', 'knex-estrela'));
  return folder;
}

function patch(text, diff) {
  return diff.split('@@\n').reduce((patched, hunk) => {
    const without = (sign) => hunk.replace(new RegExp(`^[${sign}].*\n`, 'gm'), '').replace(/^./gm, '');
    expect(patched).to.include(without('+'));
    return patched.replace(without('+'), () => without('-'));
  }, text);
}

const trimmed = (text) => stripVTControlCharacters(text).replace(/ +$/gm, '');

onEach(
  'the adoption guide',
  (engine) => {
    it('leads from shadow to enforcement, with the output that it shows', async function () {
      if (process.platform === 'win32') this.skip();
      this.timeout(120_000);
      const cwd = install();
      const env = environment({
        PATH: [join(cwd, 'bin'), dirname(process.execPath), process.env.PATH].join(delimiter),
      });
      const { config } = await engine.createDatabase();
      let commands = 0;
      for (const [, language, file, text] of BLOCKS) {
        if (language !== 'console') {
          const path = join(cwd, file);
          const own =
            file === 'knexfile.mjs' && engine.kind !== 'sqlite' ? `export default ${JSON.stringify(config)};` : text;
          writeFileSync(path, language === 'diff' ? patch(readFileSync(path, 'utf8'), text) : own);
          continue;
        }
        for (const [, command, shown] of text.matchAll(/^\$ (.*)\n((?:(?!\$ ).*\n)*)/gm)) {
          const { stdout, stderr } = await promisify(execFile)('sh', ['-c', command], { cwd, env });
          expect(trimmed(stdout + stderr), command).to.equal(shown);
          commands++;
        }
      }
      expect(commands).to.be.at.least(10);
    });
  },
  engines,
);
