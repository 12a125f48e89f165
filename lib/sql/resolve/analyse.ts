import type { Table } from '../../catalog/table';
import type { Analysis, Output, Relation, TableRef } from '../analysis';
import type { Parsed } from '../read/parse';
import { UnknownName } from '../refusal';
import type { Expression, Statement, TableNode } from '../tree';
import { visit } from './expressions';
import { storedRelation } from './from';
import { resolveQuery } from './queries';
import { emptyBody, Resolver, type Setting, type Surroundings } from './resolver';
import { resolveWrite } from './writes';

export type { Setting };

const OUTSIDE: Surroundings = { cte: () => undefined };

/** Finds every table and column that a statement uses. */
export function analyse({ sql, tree }: Parsed<Statement>, setting: Setting): Analysis {
  const resolver = new Resolver(sql, setting);
  const body = emptyBody();
  notingTables(resolver, () =>
    tree.kind === 'query'
      ? resolveQuery(resolver, tree, OUTSIDE, 'result', body)
      : resolveWrite(resolver, tree, OUTSIDE, body),
  );
  return Object.assign(resolver.analysis, { outputs: body.outputs, top: body.block });
}

/**
 * Resolves a condition on the rows of one table, which is the returned `subject`, or on none. `former` is a name under
 * which it also sees the row as it was.
 */
export function analyseCondition(
  sql: string,
  condition: Expression,
  table: Table | undefined,
  setting: Setting,
  former?: string,
): { analysis: Analysis; subject: TableRef | undefined } {
  const resolver = new Resolver(sql, setting);
  const block = resolver.block();
  const nowhere = { start: 0, end: 0 };
  const node: TableNode = {
    kind: 'table',
    path: [{ text: table?.name ?? '', quoted: true, ...nowhere }],
    only: false,
    ...nowhere,
  };
  const relation = table && storedRelation(resolver, table, node, block, { host: 'where', optional: false });
  const parent =
    relation && former !== undefined ? { block, relations: [formerRow(resolver, relation, former)] } : undefined;
  const scope = { parent, block, relations: relation ? [relation] : [] };
  notingTables(resolver, () => visit(resolver, condition, { ...OUTSIDE, scope, role: 'filter' }));
  return { analysis: resolver.analysis, subject: relation?.ref };
}

/** Its columns have the types of the row's, and other values. */
function formerRow(resolver: Resolver, { block, find }: Relation, name: string): Relation {
  const detach = (output: Output) => ({ ...output, flows: resolver.derive(output.flows, 'detached') });
  return { name, block, optional: false, find: (column) => find(column).map(detach), all: () => [] };
}

/** An unknown column could be new in any table that has been named so far. */
function notingTables({ analysis }: Resolver, resolve: () => unknown): void {
  try {
    resolve();
  } catch (error) {
    if (error instanceof UnknownName && error.tables.length === 0)
      for (const { schema, name } of new Set(analysis.refs.map((ref) => ref.table)))
        error.tables.push({ schema, name });
    throw error;
  }
}
