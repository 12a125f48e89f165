import { type Analysis, type Block, clausesOf, isOneGroup, type Relation, sameColumn } from '../analysis';
import { conjuncts, contains, type Expression, isOperation, type Query } from '../tree';
import { type AskBinding, isConstant, isText, isWholeUpTo } from './constants';
import type { Dependencies } from './dependencies';
import { type Families, familyOfColumn } from './families';

interface Facts {
  readonly analysis: Analysis;
  readonly dependencies: Dependencies;
  readonly families: Families;
  readonly ask: AskBinding;
}

/** The relations of a block that give one row at most, since a whole unique key of each is equal to something fixed. */
export function singleRows(block: Block, { analysis, dependencies, families, ask }: Facts): Set<Relation> {
  const equalities = clausesOf(block).flatMap(([clause, condition]) =>
    conjuncts(condition).flatMap((conjunct) => {
      const [left, right, more] = isOperation(conjunct, '=') ? conjunct.operands : [];
      const join = 'kind' in clause && clause.type !== 'inner' ? clause : undefined;
      return left && right && !more
        ? [
            { key: left, value: right, join },
            { key: right, value: left, join },
          ]
        : [];
    }),
  );
  const single = new Set<Relation>();
  const isFixed = (relation: Relation, name: string) =>
    equalities.some(({ key, value, join }) => {
      const site = key.kind === 'column' ? analysis.sites.get(key) : undefined;
      const column = site?.relation === relation ? sameColumn(site.output)?.column : undefined;
      if (column?.name !== name || (join && join !== relation.ref?.host) || dependencies.isVolatile(value))
        return false;
      if (dependencies.sourcesOf(value).some((source) => source.block === block && !single.has(source))) return false;
      // Many texts equal one number, and under another collation one text.
      if (contains(value, (part) => part.kind === 'call' && /^(any|some)$/i.test(part.path[0]?.text ?? '')))
        return false;
      if (familyOfColumn(column) !== 'text') return true;
      return !isOperation(value, 'collate') && (families.of(value) === 'text' || isConstant(value, ask, isText));
    });
  for (let size = -1; size < single.size;) {
    size = single.size;
    for (const relation of block.relations) {
      const keys = single.has(relation) ? [] : (relation.ref?.table.keys ?? []);
      if (keys.some(({ plain, columns }) => plain && columns.every((name) => isFixed(relation, name))))
        single.add(relation);
    }
  }
  return single;
}

export function hasOneRowAtMost(query: Query, facts: Facts): boolean {
  const { most } = query;
  if (most === 'one' || (most && !isNull(most) && isConstant(most, facts.ask, isWholeUpTo(1)))) return true;
  const block = facts.analysis.bodies.get(query)?.block;
  // A function in the select list can return rows.
  const isPlain = (expression: Expression) => !contains(expression, (part) => part.kind === 'call');
  if (!block?.select) return false;
  if (isOneGroup(block)) return true;
  return (
    block.select.groupBy.length === 0 &&
    block.select.items.every((item) => isPlain(item.expression)) &&
    singleRows(block, facts).size === block.relations.length
  );
}

function isNull(expression: Expression): boolean {
  return expression.kind === 'value' && expression.text === 'null';
}
