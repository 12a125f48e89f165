import type { Table } from '../catalog/table';
import { names } from '../policy/bind';
import type { Selection } from '../policy/get-policy';
import { grants, restricts } from '../policy/policy';
import type { Analysis, TableRef } from '../sql/analysis';
import type { StatementSelection } from './selection';

/** Tables in which a new column would get past the policies. */
export interface WatchedTables {
  readonly tables: readonly Table[];
  /** Such a column would show in the result's description. */
  readonly inResult: boolean;
}

/** A wildcard covers tomorrow's columns as it does today's. Any other table has to be watched. */
export function watchedTables(
  { openings, writes }: Analysis,
  selected: StatementSelection,
  masked: boolean,
  /** Their `*` has been spelled out, so a new column would be missing, and the result would not show that. */
  listed: readonly TableRef[],
): WatchedTables | undefined {
  const isWild = ({ applied }: Selection, table: Table) =>
    applied.some(
      ({ bound, ...each }) =>
        each.table === table &&
        grants(bound.policy) &&
        bound.policy.trigger.kind === 'fields' &&
        names(bound, { table }),
    );
  const isFree = (table: Table) =>
    selected.writes.every(
      ({ selection, use }) =>
        use.table !== table ||
        (isWild(selection, table) && !selection.applied.some(({ bound }) => restricts(bound.policy))),
    );
  const isListed = (table: Table) => listed.some((ref) => ref.table === table && ref.starred);
  const watched = openings.filter(
    ([table, opening]) =>
      isListed(table) ||
      (opening === 'insert' ? !isFree(table) : opening === 'natural join' || masked || !isWild(selected.pre, table)),
  );
  if (watched.length === 0) return undefined;
  return {
    tables: [...new Set(watched.map(([table]) => table))],
    inResult: writes.length === 0 && watched.every(([table, opening]) => opening === 'result' && !isListed(table)),
  };
}
