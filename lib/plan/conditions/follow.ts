import { qualifiedName } from '../../dialects/dialect';
import type { TableRef } from '../../sql/analysis';
import { type Clause, type JoinNode, lastName } from '../../sql/tree';
import { addConditions } from '../edits';
import { losesNulls, maskedValue, mayBeEmpty, type TableMasks, witnessesOf } from '../masks/masked-value';
import { joinParts, type Part, sql } from '../template';
import { compose, conjunctionOf, editsOf, textOf } from './compose';
import type { Condition, Filter, Inputs } from './condition';
import { useOf } from './followed-tables';

/** What this user gets of a followed table. */
export interface FollowedRows {
  readonly ref: TableRef;
  readonly filters: readonly Filter[];
  readonly masks: TableMasks;
}

/** Puts the filters of each followed table where one would write them by hand, and returns a condition without marks for them. */
export function follow(condition: Condition, tables: readonly FollowedRows[], inputs: Inputs): Condition {
  const { engine } = inputs;
  const edits = editsOf({ condition }, condition);
  const additions = new Map<Clause | JoinNode, Part[][]>();
  for (const rows of tables) {
    const { ref, filters, masks } = rows;
    const { node, host, block, table } = ref;
    const mark = condition.follows.get(ref) ?? node;
    const { text: name } = node.alias ?? lastName(node.path);
    const naming = { name, qualifier: engine.quote(name) };
    const text = (filter: Filter) => textOf(filter, engine, naming);
    const test = filters.length > 0 ? conjunctionOf(filters, text) : undefined;
    const clause = host === 'where' ? block.where : host;
    const isDerived = masks.size > 0 || (test && !clause);
    // In pieces, as one replacement would swallow a `where` that is added right after the name.
    const path = { start: node.start, end: lastName(node.path).end };
    edits.replace({ start: mark.start, end: path.start }, [' ']);
    edits.replace({ start: path.end, end: mark.end }, [' ']);
    if (isDerived) {
      const isOptional = mayBeEmpty(ref, condition.analysis);
      const fence = isOptional && losesNulls(table, masks, inputs) ? ` ${engine.fence}` : '';
      const [witness] = isOptional ? witnessesOf(table, inputs.catalog) : [];
      const columns = [
        ...(ref.starred ? table.columns.filter(({ hidden }) => !hidden) : useOf(condition, ref).columns),
      ].map(
        (column) =>
          sql`${maskedValue(column, masks, { qualifier: naming.qualifier, text, compared: true, witness }, engine)} as ${engine.quote(column.name)}`,
      );
      const list = columns.length > 0 ? joinParts(columns, ', ') : ['1'];
      const from = `${qualifiedName(engine, table)} as ${naming.qualifier}`;
      edits.replace(
        node,
        sql`(select ${list} from ${from}${test ? sql` where ${test}` : []}${fence}) as ${naming.qualifier}`,
      );
      continue;
    }
    edits.replace(path, [qualifiedName(engine, table)]);
    if (test && clause) additions.set(clause, [...(additions.get(clause) ?? []), test]);
  }
  for (const [clause, tests] of additions) addConditions(edits, clause, 'kind' in clause ? 'on' : 'where', tests);
  return compose(edits.render(), condition.policy, condition.table, inputs);
}
