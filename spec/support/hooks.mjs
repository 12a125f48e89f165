import { clients, skipped, stopServers } from './engines.mjs';

const names = (list) => list.map(({ kind, client }) => `${kind} (${client})`).join(', ');

export function mochaGlobalSetup() {
  if (process.env.ESTRELA_REQUIRE_ALL && skipped.length > 0)
    throw new Error(`These engines are required and missing: ${names(skipped)}`);
}

export async function mochaGlobalTeardown() {
  console.log(`Engines that ran: ${names(clients)}`);
  if (skipped.length > 0) console.log(`Engines skipped: ${names(skipped)}`);
  await stopServers();
}
