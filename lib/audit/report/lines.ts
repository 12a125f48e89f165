import { groupBy } from '../../common/collections';
import type { Action } from '../../common/decision';
import type { Cell, Grid } from './model';

/** One rule of a table, with all the actions and columns that share it. */
export interface Line {
  readonly actions: readonly Action[];
  /** Empty for the general rule, which holds wherever no other line has the API and the column. */
  readonly apis: readonly string[];
  readonly columns: readonly (string | null)[];
  readonly cell: Cell;
}

const keyOf = (value: unknown) => JSON.stringify(value);

/** The grids of one table with nothing said twice. Actions share lines only if all of their lines are alike. */
export function linesOf(grids: readonly Grid[]): Line[] {
  const actions = grids.map((grid) => ({ action: grid.action, lines: differences(grid) }));
  return [...groupBy(actions, ({ lines }) => keyOf(lines)).values()].flatMap((alike) =>
    (alike[0]?.lines ?? []).map((line) => ({ ...line, actions: alike.map(({ action }) => action) })),
  );
}

function differences({ apis, rows }: Grid): Omit<Line, 'actions'>[] {
  return apis.flatMap((names, index) => {
    const differing = rows.flatMap(({ columns, cells }) => {
      const cell = cells[index];
      return cell && (index === 0 || keyOf(cell) !== keyOf(cells[0])) ? [{ columns, cell }] : [];
    });
    return [...groupBy(differing, ({ cell }) => keyOf(cell)).values()].flatMap((group) =>
      group.slice(0, 1).map(({ cell }) => ({ apis: names, columns: group.flatMap(({ columns }) => columns), cell })),
    );
  });
}
