import { visibleColumns } from '../../catalog/table';
import type { TableRef } from '../../sql/analysis';
import { Unsupported } from '../../sql/refusal';
import type { Filters } from '../conditions/filters';
import type { Rewriter } from '../rewriter';
import { isGroupedByKey } from '../rows/derived-table';
import type { StatementSelection } from '../selection';
import { writtenRefs } from '../uses';
import { obstacleTo } from './substitution';

/** PostgreSQL can group by none of these. */
const UNGROUPABLE = /^(json|xml|point|line|lseg|box|path|polygon|circle)$/;

/** Notes which columns of each reference this user gets masked. A reference that uses none of them stays as it is. */
export function noteMasks(rewriter: Rewriter, filters: Filters, { pre, post, unnamedMasks }: StatementSelection): void {
  const { analysis } = rewriter;
  const applied = [...pre.applied, ...unnamedMasks].filter(({ bound }) => bound.policy.otherwise);
  for (const ref of applied.length > 0 ? analysis.refs : []) {
    const { table } = ref;
    const handled = filters
      .inForce(post)
      .flatMap((each) => (each.table === table ? [...each.bound.needs(table), ...each.bound.masks(table)] : []));
    const used = new Set([...analysis.uses.flatMap((use) => (use.ref === ref ? [use.column] : [])), ...handled]);
    const masks = [...filters.masksOf(applied, table)].filter(([column]) => used.has(column));
    if (masks.length > 0) rewriter.masks.set(ref, new Map(masks));
  }
}

/**
 * A masked table becomes a derived one, in which no clause can find a stored value. Returns the references that have to
 * stay the table itself, and whose names are replaced one by one.
 */
export function chooseMasking(rewriter: Rewriter): TableRef[] {
  const written = writtenRefs(rewriter.analysis);
  return [...rewriter.masks].flatMap(([ref, masks]) => {
    const isNeeded = written.has(ref) || ref.searched;
    // On the empty side of an outer join, an expression would show its mask in place of NULL.
    const isFit = !ref.optional || [...masks.values()].flat().every(({ otherwise }) => !otherwise);
    const obstacle = isFit
      ? obstacleTo(rewriter, ref)
      : { what: 'this outer join', at: ref.node, advice: 'Use an inner join.' };
    if (isNeeded && obstacle)
      throw new Unsupported(
        `${obstacle.what} on "${ref.table.name}", which has masked columns,`,
        obstacle.at.start,
        obstacle.advice,
      );
    const inPlace = isNeeded || (!obstacle && !rewriter.wrapped.has(ref) && losesByDeriving(rewriter, ref));
    if (!inPlace) rewriter.wrapped.add(ref);
    requireKeptTypes(rewriter, ref, inPlace);
    return inPlace ? [ref] : [];
  });
}

/** A derived table has no key to group by, and no system columns beside its `*`. */
function losesByDeriving(rewriter: Rewriter, ref: TableRef): boolean {
  const used = rewriter.analysis.uses.filter((use) => use.ref === ref).map(({ column }) => column);
  const namesHidden = [...rewriter.analysis.sites].some(
    ([{ path }, { relation }]) =>
      relation?.ref === ref &&
      !visibleColumns(ref.table).some(({ name }) => name.toLowerCase() === path.at(-1)?.text.toLowerCase()),
  );
  return (
    (ref.starred && namesHidden) ||
    (isGroupedByKey(rewriter, ref) && used.some(({ typeName }) => UNGROUPABLE.test(typeName)))
  );
}

/** MariaDB sends a `bit` that has been through a `case` as the digits of its number, and a string beside it makes a string of it. */
function requireKeptTypes({ masks, engine, analysis }: Rewriter, ref: TableRef, inPlace: boolean): void {
  if (!engine.capabilities.has('faulty-bit-expressions')) return;
  for (const [column, own] of masks.get(ref) ?? []) {
    const isSelected = analysis.uses.some((use) => use.ref === ref && use.column === column && use.role === 'select');
    if (column.typeName === 'bit' && (own.some(({ otherwise }) => otherwise) || (inPlace && isSelected)))
      throw new Unsupported(
        `the masked bit column "${column.name}" here`,
        ref.node.start,
        'Mask it with null and read it in a plain select, or make it a tinyint.',
      );
  }
}
