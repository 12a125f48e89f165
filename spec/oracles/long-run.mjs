// The oracles with many more cases than `npm test` gives them, on a new seed unless ESTRELA_SEED is set.
import { spawnSync } from 'node:child_process';
import { randomInt } from 'node:crypto';
import { createRequire } from 'node:module';

const env = { ESTRELA_SCALE: '30', ESTRELA_SEED: String(randomInt(2 ** 31)), ...process.env };
console.log(`ESTRELA_SEED=${env.ESTRELA_SEED} ESTRELA_SCALE=${env.ESTRELA_SCALE}`);
const mocha = createRequire(import.meta.url).resolve('mocha/bin/mocha.js');
const args = [mocha, '--timeout', '0', '--reporter', 'spec', 'spec/oracles/*.spec.mjs', ...process.argv.slice(2)];
process.exit(spawnSync(process.execPath, args, { env, stdio: 'inherit' }).status ?? 1);
