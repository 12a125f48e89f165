import { clients, skipped, stopServers } from './engines.mjs';
import { isSkippedOn57 } from './mysql57.mjs';

const names = (list) => list.map(({ name }) => name).join(', ');

export const mochaHooks = {
  beforeEach() {
    if (isSkippedOn57(this.currentTest.fullTitle())) this.skip();
  },
};

export function mochaGlobalSetup() {
  if (process.env.ESTRELA_REQUIRE_ALL && skipped.length > 0)
    throw new Error(`These engines are required and missing: ${names(skipped)}`);
}

export async function mochaGlobalTeardown() {
  console.log(`Engines that ran: ${names(clients)}`);
  if (skipped.length > 0) console.log(`Engines skipped: ${names(skipped)}`);
  await stopServers();
}
