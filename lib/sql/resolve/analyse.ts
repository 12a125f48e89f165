import type { Table } from '../../catalog/table';
import type { Analysis, TableRef } from '../analysis';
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

/** Resolves a condition on the rows of one table, which is the returned `subject`. */
export function analyseCondition(
  sql: string,
  condition: Expression,
  table: Table,
  setting: Setting,
): { analysis: Analysis; subject: TableRef | undefined } {
  const resolver = new Resolver(sql, setting);
  const block = resolver.block();
  const nowhere = { start: 0, end: 0 };
  const node: TableNode = {
    kind: 'table',
    path: [{ text: table.name, quoted: true, ...nowhere }],
    only: false,
    ...nowhere,
  };
  const relation = storedRelation(resolver, table, node, block, { host: 'where', optional: false });
  notingTables(resolver, () =>
    visit(resolver, condition, { ...OUTSIDE, scope: { block, relations: [relation] }, role: 'filter' }),
  );
  return { analysis: resolver.analysis, subject: relation.ref };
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
