import { type Column, type Table, visibleColumns } from '../../catalog/table';
import { mentions } from '../../dialects/dialect';
import type { Inputs } from '../../plan/conditions/condition';
import type { Field } from '../../policy/bind';
import { parseStatement } from '../../sql/read/parse';
import { analyse } from '../../sql/resolve/analyse';
import type { Structure } from './structure';
import { tokensOf, understood } from './tokens';

/** A column that shows what another holds. A source with no column lends only its rows. */
export interface Link {
  readonly kind: 'view' | 'inheritance' | 'generated';
  readonly shown: Required<Field>;
  readonly source: Field;
  /** The columns by which a view picks its rows. */
  readonly picksBy?: readonly Column[];
}

/** Every link, through any number of views, generated columns and generations. */
export function linksOf(structure: Structure, inputs: Inputs, notes: string[]): Link[] {
  const { catalog, engine } = inputs;
  const views = structure.views.flatMap(({ view, sql }) => viewLinks(view, sql, inputs, notes));
  const generated = structure.generated.flatMap(({ table, column, sql }) =>
    tokensOf(sql, engine.syntax).flatMap(({ kind, text }, index, tokens): Link[] => {
      const isName = (kind === 'word' || kind === 'quoted') && tokens[index + 1]?.text !== '(';
      const source = isName ? catalog.column(table, text) : undefined;
      return source ? [{ kind: 'generated', shown: { table, column }, source: { table, column: source } }] : [];
    }),
  );
  const sharing = (table: Table, other: Table) =>
    visibleColumns(table).flatMap((column): Link[] => {
      const twin = catalog.column(other, column.name);
      return twin ? [{ kind: 'inheritance', shown: { table, column }, source: { table: other, column: twin } }] : [];
    });
  // Up and down are followed apart, as siblings share no rows.
  return [
    ...followed([...views, ...generated]),
    ...followed(structure.inheritance.flatMap(({ child, parent }) => sharing(child, parent))),
    ...followed(structure.inheritance.flatMap(({ child, parent }) => sharing(parent, child))),
  ];
}

function viewLinks(view: Table, sql: string, { catalog, engine, limits }: Inputs, notes: string[]): Link[] {
  const columns = visibleColumns(view);
  const setting = { language: engine, catalog: catalog.withPath([...catalog.searchPath, view.schema]), limits };
  const analysis = understood(() => analyse(parseStatement(sql, engine.syntax, limits), setting));
  if (analysis?.outputs.length !== columns.length) {
    notes.push(
      `The definition of the view ${catalog.label(view)} cannot be read in full, so only its names are compared.`,
    );
    const tables = catalog.tables.filter((table) => table !== view && mentions(sql, table.name));
    return columns.flatMap((column) =>
      tables.map((table) => ({
        kind: 'view',
        shown: { table: view, column },
        source: { table, column: catalog.column(table, column.name) },
      })),
    );
  }
  const picksBy = analysis.uses.filter(({ role }) => role === 'filter').map(({ column }) => column);
  return columns.flatMap((column, index) => {
    const flows = analysis.outputs[index]?.flows ?? [];
    const sources: Field[] =
      flows.length > 0
        ? flows.map((flow) => ({ table: flow.ref.table, column: flow.column }))
        : analysis.refs.map(({ table }) => ({ table }));
    return sources.map((source) => ({ kind: 'view', shown: { table: view, column }, source, picksBy }));
  });
}

function followed(links: readonly Link[]): Link[] {
  const from = new Map<Column | Table, Link[]>();
  for (const link of links)
    for (const key of [link.shown.column, link.shown.table]) {
      const known = from.get(key) ?? [];
      from.set(key, known);
      known.push(link);
    }
  return links.flatMap((first) => {
    const reached = new Map([[first.source.column ?? first.source.table, first]]);
    for (const [key, link] of reached)
      for (const next of from.get(key) ?? []) {
        const source = link.source.column ? next.source : { table: next.source.table };
        const picksBy = [...(link.picksBy ?? []), ...(next.picksBy ?? [])];
        const place = source.column ?? source.table;
        if (!reached.has(place)) reached.set(place, { ...first, source, picksBy });
      }
    return [...reached.values()];
  });
}
