import type { Body, Output, Role } from '../analysis';
import { UnknownName, Unsupported } from '../refusal';
import {
  type Expression,
  lastName,
  type Query,
  type QueryBody,
  type SelectItem,
  type SelectNode,
  type StarNode,
  type With,
} from '../tree';
import { type Position, use, visit, visitExposed } from './expressions';
import { FromResolver, NOTHING, type Offer } from './from';
import { dotted, expand, findRelation, lookUp } from './names';
import { type CteEntry, emptyBody, indexByName, type Resolver, type Scope, type Surroundings } from './resolver';
import { resolveTerm } from './terms';
import { resolveWrite } from './writes';

/** Who reads a query's result. An engine may merge a `table` or a `set` into the query that reads it. */
export type Reader = 'result' | 'table' | 'set' | 'scalar' | 'exists';

/** Resolves a query into `body`, which a recursive CTE reads as soon as its first branch is known. */
export function resolveQuery(resolver: Resolver, query: Query, outer: Surroundings, reader: Reader, body: Body): void {
  resolver.deeper(() => {
    body.query ??= query;
    resolver.analysis.bodies.set(query, body);
    const around = resolveWith(resolver, query.with, { scope: outer.scope, cte: outer.cte });
    const scope = resolveBody(resolver, query.body, around, reader, body, query);
    if (reader === 'table' && query.body.kind === 'compound') resolver.analysis.compounds.push(query);
    for (const term of query.orderBy) resolveTerm(resolver, term, { ...around, scope, role: 'sort' });
    const outside = { parent: around.scope, block: scope.block, relations: [] };
    for (const limit of query.limits) {
      (reader === 'result' ? visit : visitExposed)(resolver, limit, { ...around, scope: outside, role: 'expression' });
    }
  });
}

export function resolveWith(resolver: Resolver, clause: With | undefined, outer: Surroundings): Surroundings {
  if (!clause) return outer;
  const recursive = clause.recursive || resolver.has('always-recursive');
  const entries = new Map<string, [index: number, CteEntry]>();
  const seeing = (count: number) => (name: string) => {
    const [index, entry] = entries.get(resolver.key(name)) ?? [];
    return index !== undefined && index < count ? entry : outer.cte(name);
  };
  for (const [index, node] of clause.ctes.entries()) {
    const key = resolver.key(node.name.text);
    if (entries.has(key)) throw new Unsupported(`a second CTE named "${node.name.text}"`, node.name.start);
    // SQLite would resolve an outer column where the CTE is used, and not where it is defined.
    const around = {
      scope: resolver.has('correlated-ctes') ? outer.scope : undefined,
      cte: seeing(recursive ? Infinity : index),
    };
    const body = emptyBody();
    if (node.columns) body.columnLists.push(node.columns);
    let state: 'started' | 'done' | undefined;
    const resolve = (): void => {
      if (state === 'started') body.recursive = true;
      if (state) return;
      state = 'started';
      if (node.body.kind === 'query') resolveQuery(resolver, node.body, around, 'table', body);
      else resolveWrite(resolver, node.body, around, body, node);
      state = 'done';
    };
    const entry = { node, body, references: [], resolve };
    entries.set(key, [index, entry]);
    if (resolver.catalog.resembles(node.name.text))
      resolver.analysis.shadowing.push({ name: node.name, references: entry.references });
  }
  for (const [, entry] of entries.values()) entry.resolve();
  return { scope: outer.scope, cte: seeing(Infinity) };
}

/** Returns the scope in which the query's `order by` is read. */
function resolveBody(
  resolver: Resolver,
  node: QueryBody,
  around: Surroundings,
  reader: Reader,
  body: Body,
  query?: Query,
): Scope {
  if (node.kind === 'select') return resolveSelect(resolver, node, around, reader, body, query);
  const block = resolver.block();
  const scope = { parent: around.scope, block, relations: [] };
  if (node.kind === 'query') {
    resolveQuery(resolver, node, around, reader, body);
  } else if (node.kind === 'values') {
    const at: Position = { ...around, scope, role: 'expression' };
    const cells = node.rows.map((row) =>
      row.map((cell) => (reader === 'result' ? visit : visitExposed)(resolver, cell, at)),
    );
    body.outputs = (cells[0] ?? []).map((_, index) => ({
      name: resolver.has('numbered-values') ? `column${index + 1}` : undefined,
      flows: cells.flatMap((row) => resolver.derive(row[index] ?? [], 'detached')),
      definitions: node.rows.flatMap((row) => row[index] ?? []),
    }));
    body.branches.push(undefined);
  } else {
    const columns: { name?: string; guessed?: boolean; flows: Output['flows'][number][]; definitions: Expression[] }[] =
      [];
    for (const [position, branch] of node.branches.entries()) {
      const own = { ...emptyBody(), nameless: body.nameless || position > 0 };
      resolveBody(resolver, branch, around, reader === 'result' ? 'scalar' : 'set', own);
      for (const each of own.branches) body.branches.push(each);
      for (const [index, output] of own.outputs.entries()) {
        resolver.touch(output, 'set operation');
        const column = (columns[index] ??= {
          name: output.name,
          guessed: position > 0 || output.guessed,
          flows: [],
          definitions: [],
        });
        resolver.spend(output.definitions?.length ?? 0);
        for (const definition of output.definitions ?? []) column.definitions.push(definition);
        for (const flow of resolver.derive(output.flows, 'detached')) column.flows.push(flow);
      }
      if (position === 0) body.outputs = columns.map(({ name, guessed }) => ({ name, guessed, flows: [] }));
    }
    body.outputs = columns;
  }
  return { ...scope, inner: body.block, aliases: indexByName(resolver, body.outputs), result: body.outputs };
}

function resolveSelect(
  resolver: Resolver,
  node: SelectNode,
  around: Surroundings,
  reader: Reader,
  body: Body,
  query?: Query,
): Scope {
  const block = resolver.block({
    select: node,
    where: node.where,
    lock: query?.lock,
    named: !body.nameless,
    tail: query?.lock ? undefined : query?.end,
  });
  const from = new FromResolver(resolver, block, around);
  const offer = node.from ? from.resolve(node.from) : NOTHING;
  const plain: Scope = { parent: around.scope, block, relations: offer.relations, merged: offer.merged };
  const outputs = resolveItems(resolver, node.items, offer, { ...around, scope: plain, role: 'select' }, reader);
  body.outputs = outputs;
  body.block = block;
  body.branches.push(block);
  block.body = body;

  const aliases = indexByName(
    resolver,
    outputs.filter((output) => output.item?.alias),
  );
  const scope: Scope = {
    ...plain,
    aliases: resolver.has('aliases-in-expressions') ? aliases : undefined,
    result: outputs,
  };
  const at = (role: Role): Position => ({ ...around, scope, role });
  from.finish(scope);
  if (node.where.condition) {
    visitExposed(
      resolver,
      node.where.condition,
      resolver.has('aliases-in-where') ? at('filter') : { ...at('filter'), scope: plain },
    );
  }
  for (const term of node.groupBy) resolveTerm(resolver, term, at('group'));
  for (const term of node.distinctOn) resolveTerm(resolver, term, at('distinct'));
  if (node.having.condition) visitExposed(resolver, node.having.condition, at('filter'));
  for (const expression of node.windows) {
    visit(resolver, expression, at('expression'));
    resolver.analysis.sortKeys.add(expression);
  }
  for (const output of node.distinct ? outputs : []) {
    resolver.touch(output, 'distinct');
    for (const key of output.definitions ?? []) resolver.analysis.sortKeys.add(key);
  }
  return scope;
}

export function resolveItems(
  resolver: Resolver,
  items: readonly SelectItem[],
  offer: Offer,
  at: Position,
  reader: Reader,
): Output[] {
  const outputs: Output[] = [];
  const earlier = new Map<string, Output[]>();
  const seesEarlier = resolver.has('aliases-in-select-list');
  const computing: Position = {
    ...at,
    role: 'expression',
    scope: { ...at.scope, aliases: seesEarlier ? earlier : undefined },
  };
  for (const item of items) {
    const { expression, alias } = item;
    if (expression.kind === 'star') {
      if (alias) throw new Unsupported('an alias for "*"', alias.start);
      for (const output of expandStar(resolver, expression, offer, at.scope, reader)) {
        resolver.touch(output, 'select');
        outputs.push(output);
      }
      continue;
    }
    const meanings = expression.kind === 'column' ? lookUp(resolver, expression, at.scope) : [];
    const [only] = meanings.length === 1 && meanings[0]?.name !== undefined ? meanings : [];
    // A correlated column belongs to the row of another block.
    const local =
      only &&
      expression.kind === 'column' &&
      (resolver.analysis.sites.get(expression)?.relation?.block ?? at.scope.block) === at.scope.block;
    if (!local && (reader === 'table' || reader === 'set')) resolver.analysis.exposed.push(expression);
    const flows = only
      ? use(resolver, [only], at)
      : expression.kind === 'column'
        ? use(resolver, meanings, computing)
        : visit(resolver, expression, computing);
    const output = {
      name: labelOf(resolver, item, reader === 'result' ? only : undefined),
      flows: local ? flows : resolver.derive(flows, only ? 'detached' : 'computed'),
      item,
      definitions: [expression],
    };
    outputs.push(output);
    if (alias) indexByName(resolver, [output], earlier);
  }
  return outputs;
}

function expandStar(resolver: Resolver, star: StarNode, offer: Offer, scope: Scope, reader: Reader): readonly Output[] {
  const named = star.path.length > 0 ? findRelation(resolver, scope, star.path) : undefined;
  if (star.path.length > 0 && !named) throw new UnknownName(`the table "${dotted(star.path)}"`, star.start, '');
  if (named) resolver.analysis.meanings.set(star, { relations: [named], outputs: named.all() });
  for (const relation of named ? [named] : offer.relations) {
    if (reader !== 'exists') relation.body?.starredIn.add(scope.block);
    expand(
      resolver,
      relation,
      reader === 'exists' ? undefined : reader === 'result' && !scope.block.select?.distinct ? 'result' : 'unseen',
    );
  }
  if (!named) return offer.star();
  return named.block === scope.block
    ? named.all()
    : named.all().map((output) => ({ ...output, flows: resolver.derive(output.flows, 'detached') }));
}

/** The name that the engine gives a column of the result, where that is certain. */
function labelOf(
  resolver: Resolver,
  { expression, alias }: SelectItem,
  column: Output | undefined,
): string | undefined {
  const fromText = resolver.has('labels-from-text');
  if (alias) return resolver.has('trimmed-aliases') ? alias.text.replace(/^[^!-~\u0080-\uffff]+/, '') : alias.text;
  if (expression.kind === 'column')
    return (resolver.has('declared-labels') ? column?.name : undefined) ?? lastName(expression.path).text;
  if (expression.kind === 'call') {
    const name = lastName(expression.path).text;
    if (fromText) return resolver.sql.slice(expression.start, expression.end);
    return ['cast', 'trim'].includes(name) ? undefined : name;
  }
  const [first] = expression.kind === 'operation' && expression.operators.join() === 'cast' ? expression.operands : [];
  return first && first.kind !== 'operation'
    ? labelOf(resolver, { ...first, expression: first }, undefined)
    : undefined;
}
