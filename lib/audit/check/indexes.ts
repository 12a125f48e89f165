import { unique } from '../../common/collections';
import type { Planner } from '../../plan/planner';
import { compiledConditions } from './conditions';
import type { Structure } from './structure';
import type { Warning } from './warnings';

/** Tables that a row filter searches by user, and can only scan. */
export function unindexedFilters(planner: Planner, { leading }: Structure): Warning[] {
  const filters = compiledConditions(planner).filter(
    ({ key, condition: { policy } }) =>
      key === 'where' && !policy.otherwise && policy.actions.some((action) => action !== 'insert'),
  );
  const isServed = (used: typeof filters, table: object) =>
    used.some(({ condition: { analysis, row } }) =>
      analysis.uses.some(({ ref, column }) => ref === row && ref.table === table && leading.has(column)),
    );
  const boundaries = filters.filter(({ condition: { policy } }) => policy.always && !policy.unless);
  return filters.flatMap(({ condition: { policy, parsed, expected, analysis, row } }) => {
    const compared = parsed.parameters.map(({ text, start }) => text !== ':api' && expected.get(start)?.column);
    return unique(analysis.uses.map(({ ref }) => ref)).flatMap((ref): Warning[] => {
      const { table } = ref;
      const used = unique(
        analysis.uses.filter((use) => use.ref === ref && use.role === 'filter').map(({ column }) => column),
      );
      const sought = ref === row && analysis.refs.length > 1 ? used : used.filter((each) => compared.includes(each));
      if (table.kind === 'view' || table.kind === 'virtual' || sought.length === 0) return [];
      if (used.some((column) => leading.has(column)) || (ref === row && isServed(boundaries, table))) return [];
      const names = sought.map(({ name }) => name);
      if (table.expressionIndexes?.some(({ keys }) => names.some((name) => keys.includes(name)))) return [];
      const message = `No index of ${planner.bound.catalog.label(table)} starts with ${names.join(' or ')}, so this filter may have to read the whole table.`;
      return [{ kind: 'unindexed', ...policy.problem(policy.body.kind, message) }];
    });
  });
}
