import { readdirSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { expect } from 'chai';
import ts from 'typescript';
import { page, root } from './support/markdown.mjs';

const files = readdirSync(join(root, 'lib'), { recursive: true }).filter((file) => file.endsWith('.ts'));

/** Imports of types count too: a reader has to follow those as well. */
const imports = new Map(
  files.map((file) => [
    file,
    ts
      .preProcessFile(page(`lib/${file}`))
      .importedFiles.filter(({ fileName }) => fileName.startsWith('.'))
      .map(({ fileName }) => `${join(dirname(file), fileName)}.ts`),
  ]),
);

function reachableFrom(file) {
  const reached = new Set(imports.get(file));
  for (const each of reached) for (const next of imports.get(each)) reached.add(next);
  return reached;
}

describe('the layout of lib/', () => {
  it('has no cycles but the recursion of the grammar', () => {
    const cyclic = files.filter((file) => reachableFrom(file).has(file));
    expect(cyclic).to.include('sql/read/read-query.ts');
    expect(cyclic.filter((file) => !/^sql\/(read\/read-|resolve\/)/.test(file))).to.eql([]);
  });

  it('has only the public surface and the wiring at its top', () => {
    expect(files.filter((file) => !file.includes('/'))).to.have.members(['index.ts', 'protect.ts']);
  });

  it('is as how-it-works.md describes it', () => {
    const named = [...page('docs/how-it-works.md').matchAll(/`([\w/-]+\.ts)`/g)].map(([, file]) => file);
    expect(named).to.have.length.above(30);
    expect(named.filter((file) => !files.includes(file))).to.eql([]);
  });
});
