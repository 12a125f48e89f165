import { once } from 'node:events';
import { mkdirSync, symlinkSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { transform } from 'esbuild';
import express from 'express';
import { createCompany, NOTES, resetCompany } from '../support/company.mjs';
import { scratch } from '../support/engines.mjs';
import { block, page, root } from '../support/markdown.mjs';
import { useWorld } from '../support/world.mjs';

const PAGE = 'docs/recipes.md';
export const POLICIES = block(PAGE, 'yaml');

/** A project that has the page's policy file, this package, and one folder up, all that this package has installed. */
const project = join(scratch, 'recipes', 'project');
mkdirSync(join(project, 'node_modules'), { recursive: true });
symlinkSync(join(root, 'node_modules'), join(project, '..', 'node_modules'));
symlinkSync(root, join(project, 'node_modules', 'knex-estrela'));
writeFileSync(join(project, 'policies.yaml'), POLICIES);

const inputs = (globalThis.recipeInputs = []);

/** Runs the code under a heading as a module. It can use the names in `given`, and those in `wanted` are returned. */
export async function runRecipe(heading, given, wanted = []) {
  const section = page(PAGE)
    .split(/^## /m)
    .find((text) => text.startsWith(`${heading}\n`));
  const [, language, text] = /```(js|ts)\n([^]*?)```/.exec(section);
  const number = inputs.push(given) - 1;
  const source = `const { ${Object.keys(given)} } = recipeInputs[${number}];\n${text}\nexport { ${wanted} };`;
  const file = join(project, `recipe${number}.mjs`);
  writeFileSync(file, language === 'ts' ? await compile(source) : source);
  return import(pathToFileURL(file));
}

async function compile(source) {
  const tsconfigRaw = { compilerOptions: { experimentalDecorators: true } };
  return (await transform(source, { loader: 'ts', tsconfigRaw })).code;
}

/** A world with the company's rows, as new for each test. */
export function useCompany(engine) {
  const world = useWorld(engine, createCompany);
  beforeEach(() => resetCompany(world.plain));
  return world;
}

export const notesOf = (user) => NOTES.filter(({ owner }) => owner === user?.id);

/** An Express application in which a header stands for authentication. */
export function signedInApp() {
  return express().use((req, res, next) => {
    if (req.get('x-user')) req.user = { id: Number(req.get('x-user')) };
    next();
  });
}

/** Gives the suite a way to serve an application until the test ends. It resolves to a function that calls a path. */
export function useListener() {
  const servers = [];
  afterEach(() => servers.splice(0).forEach((server) => server.close().closeAllConnections()));
  return async (app) => {
    const server = app.listen(0, '127.0.0.1');
    servers.push(server);
    await once(server, 'listening');
    return async (path, { user, json, ...init } = {}) => {
      const response = await fetch(`http://127.0.0.1:${server.address().port}${path}`, {
        ...(json && { method: 'POST', body: JSON.stringify(json) }),
        ...init,
        headers: {
          ...(user && { 'x-user': user.id }),
          ...(json && { 'content-type': 'application/json' }),
          ...init.headers,
        },
      });
      const { status, headers } = response;
      return { status, headers, body: await response[/json/.test(headers.get('content-type')) ? 'json' : 'text']() };
    };
  };
}
