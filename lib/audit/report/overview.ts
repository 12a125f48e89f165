import type { Action } from '../../common/decision';
import type { Level } from '../access/access';
import type { Cell, Grid, Report, Rule } from './model';
import { ALL_ROWS, ALL_ROWS_WITHIN, TRUE_VALUES } from './wording';

/** The report at a glance. Whatever is summed up here errs towards more access. */

/** `bounded` is filtered by boundaries alone. */
export type Extent = Level | 'bounded';

export interface Summary {
  readonly action: Action;
  /** The widest access to any column, through any API. */
  readonly extent: Extent;
  /** Aggregates may reach rows that plain statements do not. */
  readonly statistics: boolean;
}

export interface Finding {
  readonly title: string;
  readonly tables: readonly string[];
}

const isAggregate = ({ when }: Rule) => when.startsWith('as ');
const isPassable = ({ level }: Rule) => level !== 'denied';
const says = ({ effects }: Rule, words: string) => effects.some(({ effect }) => effect === words);
const hasEveryRow = (rule: Rule) => rule.level === 'open' || says(rule, ALL_ROWS);
const cellsOf = ({ rows }: Grid) => rows.flatMap(({ cells }) => cells);
const rulesOf = (grid: Grid) => cellsOf(grid).flatMap(({ rules }) => rules.filter(isPassable));

/** More rows are wider than fewer, and among the same rows true values are wider than masked ones. */
function widthOf(rule: Rule): number {
  if (!isPassable(rule)) return 0;
  if (isAggregate(rule)) return 1;
  const rows = hasEveryRow(rule) ? 6 : says(rule, ALL_ROWS_WITHIN) ? 4 : 2;
  return rows + Number(rule.level !== 'masked');
}

function extentOf(rule: Rule): Extent {
  if (isAggregate(rule)) return 'aggregate only';
  return rule.level === 'filtered' && says(rule, ALL_ROWS_WITHIN) ? 'bounded' : rule.level;
}

/** Whether `rule` may let through what `usual` holds back. */
function lifts(rule: Rule, usual: Rule | undefined): boolean {
  if (!isPassable(rule)) return false;
  if (!usual || !isPassable(usual)) return true;
  if (usual.level === 'open') return false;
  const kept = new Set(rule.effects.map(({ policy }) => policy));
  return usual.effects.some(
    ({ policy, effect }) => !kept.has(policy) && effect !== ALL_ROWS && effect !== ALL_ROWS_WITHIN,
  );
}

const hasStatistics = ({ rules }: Cell) => rules.some((rule) => isAggregate(rule) && lifts(rule, rules[0]));

function isWiderByApi({ rows }: Grid): boolean {
  return rows.some(({ cells: [general, ...others] }) => {
    const usual = (rule: Rule) => general?.rules.find(({ when }) => when === rule.when) ?? general?.rules[0];
    return others.some(({ rules }) => rules.some((rule) => lifts(rule, usual(rule))));
  });
}

export function summarize(grid: Grid): Summary {
  const [widest] = rulesOf(grid).toSorted((a, b) => widthOf(b) - widthOf(a));
  const extent = widest ? extentOf(widest) : 'denied';
  return { action: grid.action, extent, statistics: extent !== 'aggregate only' && cellsOf(grid).some(hasStatistics) };
}

/** What deserves a look, the gravest first. */
export function findingsOf({ grids, policies }: Report): Finding[] {
  const boundaries = new Set(policies.filter(({ boundary }) => boundary).map(({ name }) => name));
  const isOpen = (grid: Grid) => rulesOf(grid).some((rule) => !isAggregate(rule) && hasEveryRow(rule));
  const isUnbounded = ({ effects }: Rule) => !effects.some(({ policy }) => boundaries.has(policy));
  const leaks = ({ effects }: Rule) => effects.some(({ effect }) => effect.includes(TRUE_VALUES));
  const tests: Record<string, (grid: Grid) => boolean> = {
    'Anyone may write': (grid) => grid.action !== 'read' && isOpen(grid),
    'Anyone may read every row': (grid) => grid.action === 'read' && isOpen(grid),
    'Outside every boundary': (grid) => boundaries.size > 0 && rulesOf(grid).some(isUnbounded),
    'An API may give more': isWiderByApi,
    'Aggregates may reach further': (grid) => cellsOf(grid).some(hasStatistics),
    'Masked values can be filtered on': (grid) => rulesOf(grid).some(leaks),
  };
  return Object.entries(tests)
    .map(([title, test]) => ({ title, tables: [...new Set(grids.filter(test).map(({ table }) => table))].sort() }))
    .filter(({ tables }) => tables.length > 0);
}
