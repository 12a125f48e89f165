/** The far end of spawn.mjs. */
import { createRequire } from 'node:module';
import { countPromoted } from './memory.mjs';

const require = createRequire(import.meta.url);

const methods = {
  async open(module, options) {
    Object.assign(methods, await (await import(module)).open(options));
  },
  countPromoted() {
    methods.promoted = countPromoted();
  },
  hasLoadedEstrela: () => require.resolve('knex-estrela') in require.cache,
};

process.on('message', async ({ method, args }) => {
  try {
    process.send({ value: await methods[method](...args) });
  } catch (error) {
    process.send({ error: error.stack });
  }
});
process.once('disconnect', () => process.exit());
