import { didYouMean } from '../../common/suggest';
import type { Opening, Output, Relation } from '../analysis';
import { UnknownName, Unsupported } from '../refusal';
import { type ColumnNode, lastName, type Name, type StarNode } from '../tree';
import type { Resolver, Scope } from './resolver';

export function dotted(path: readonly Name[]): string {
  return path.map((name) => name.text.slice(0, 80)).join('.');
}

/** The relations of one scope that answer to `t` or `schema.t`. */
export function relationsNamed(resolver: Resolver, scope: Scope, path: readonly Name[]): Relation[] {
  const { table: key } = resolver.catalog.naming;
  const [schema] = path.slice(0, -1);
  if (path.length > 2) throw new Unsupported(`the name "${dotted(path)}"`, lastName(path).start);
  const wanted = key(lastName(path).text);
  return scope.relations.filter(({ name, ref }) => {
    if (name === undefined || key(name) !== wanted) return false;
    // Engines differ on whether a schema matches a derived table.
    if (schema && !ref) throw new Unsupported(`a schema before the derived table "${name}"`, schema.start);
    return !schema || (ref && key(ref.table.schema) === key(schema.text));
  });
}

/** Every column of a relation, for `t.*` and whole-row references. */
export function expand(resolver: Resolver, relation: Relation, opening: Opening | undefined): readonly Output[] {
  if (relation.ref) {
    relation.ref.starred = true;
    if (opening) resolver.analysis.openings.push([relation.ref.table, opening]);
  }
  return relation.all();
}

export function wholeRow(resolver: Resolver, node: ColumnNode | StarNode, relation: Relation): Output {
  resolver.analysis.meanings.set(node, { relations: [relation], outputs: relation.all() });
  if (relation.body) relation.body.rigid = true;
  if (relation.ref) relation.ref.wholeRow = true;
  return { flows: expand(resolver, relation, 'unseen').flatMap((output) => output.flows) };
}

/**
 * All that a column name may mean. Where engines differ on whether an alias or a column wins, both are
 * returned: counting a use too many is safe, and missing one is a leak.
 */
export function lookUp(resolver: Resolver, node: ColumnNode, innermost: Scope): Output[] {
  const name = lastName(node.path);
  const qualifier = node.path.slice(0, -1);
  const key = resolver.key(name.text);
  const aliases: Output[] = [];

  for (let scope: Scope | undefined = innermost; scope; scope = scope.parent) {
    const relations = qualifier.length > 0 ? relationsNamed(resolver, scope, qualifier) : scope.relations;
    const owners = relations.filter((relation) => relation.find(name.text).length > 0);
    if (qualifier.length === 0) for (const alias of scope.aliases?.get(key) ?? []) aliases.push(alias);
    const [owner] = owners;
    const guesses = qualifier.length === 0 ? owners.flatMap((relation) => relation.find(name.text)) : [];
    if (guesses.length > 0 && guesses.every(({ guessed }) => guessed) && isOffered(scope.parent, name.text)) {
      aliases.push(...guesses);
    } else if (owner) {
      const merged = owners.length > 1 && qualifier.length === 0 ? scope.merged?.get(key) : undefined;
      const outputs = owners.flatMap((relation) => relation.find(name.text));
      if (qualifier.length > 0 && resolver.has('whole-row-references') && outputs.some(({ guessed }) => guessed))
        throw new Unsupported(
          `"${dotted(node.path)}", which would be a call if its function returns records,`,
          node.start,
          'Name the column, as in f(…) as t (a).',
        );
      // A third table with a column of that name makes it ambiguous, and the engine says so.
      const [output = { flows: [] }] = merged ? [merged] : outputs;
      const meanings = [...(merged ? [merged] : outputs), ...aliases];
      if (meanings.length === 1) resolver.analysis.sites.set(node, { relation: merged ? undefined : owner, output });
      resolver.analysis.meanings.set(node, { relations: owners, outputs: meanings });
      return meanings;
    }
    // PostgreSQL would go on to read `u.f` as the call `f(u)`.
    if (qualifier.length > 0 && relations.length > 0 && resolver.has('whole-row-references')) break;
    // A column of this name, added to one of these tables, would win over whatever is found further out.
    for (const { ref } of scope.parent ? relations : [])
      if (ref) resolver.analysis.openings.push([ref.table, 'unseen']);
  }
  resolver.analysis.meanings.set(node, { relations: [], outputs: aliases });
  if (aliases.length > 0) return aliases;
  if (qualifier.length === 0 && !name.quoted && resolver.has('shadowable-booleans') && /^(true|false)$/.test(key))
    return [];
  const relation = resolver.has('whole-row-references') && findRelation(resolver, innermost, node.path);
  if (relation && qualifier.length === 0) return [wholeRow(resolver, node, relation)];
  throw unknownColumn(node, innermost);
}

function isOffered(scope: Scope | undefined, name: string): boolean {
  return (
    !!scope && (scope.relations.some((relation) => relation.find(name).length > 0) || isOffered(scope.parent, name))
  );
}

export function findRelation(resolver: Resolver, innermost: Scope, path: readonly Name[]): Relation | undefined {
  for (let scope: Scope | undefined = innermost; scope; scope = scope.parent) {
    const [relation, twin] = relationsNamed(resolver, scope, path);
    if (twin)
      throw new Unsupported(`the ambiguous name "${dotted(path)}"`, lastName(path).start, 'Give the tables aliases.');
    if (!relation) continue;
    resolver.analysis.rowNames.push([{ start: path[0]?.start ?? 0, end: lastName(path).end }, relation]);
    return relation;
  }
  return undefined;
}

function unknownColumn(node: ColumnNode, scope: Scope): UnknownName {
  const known = scope.relations.flatMap((relation) => relation.all().flatMap((output) => output.name ?? []));
  return new UnknownName(`the column "${dotted(node.path)}"`, node.start, didYouMean(lastName(node.path).text, known));
}
