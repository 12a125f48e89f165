import type { Table } from '../../catalog/catalog';
import type { Analysis, TableRef } from '../analysis';
import type { Parsed } from '../read/parse';
import { visit } from './expressions';
import { storedRelation } from './from';
import { resolveQuery } from './queries';
import { emptyBody, Resolver, type Setting, type Surroundings } from './resolver';
import { resolveWrite } from './writes';
import type { Expression, Statement, TableNode } from '../tree';

export type { Setting };

const OUTSIDE: Surroundings = { cte: () => undefined };

/** Finds every table and column that a statement uses. */
export function analyse({ sql, tree }: Parsed<Statement>, setting: Setting): Analysis {
  const resolver = new Resolver(sql, setting);
  const body = emptyBody();
  if (tree.kind === 'query') resolveQuery(resolver, tree, OUTSIDE, 'result', body);
  else resolveWrite(resolver, tree, OUTSIDE, body);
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
  visit(resolver, condition, { ...OUTSIDE, scope: { block, relations: [relation] }, role: 'filter' });
  return { analysis: resolver.analysis, subject: relation.ref };
}
