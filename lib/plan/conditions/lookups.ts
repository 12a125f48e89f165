import type { Table } from '../../catalog/table';
import { EstrelaError } from '../../common/errors';
import { mentions, qualifiedName } from '../../dialects/dialect';
import { isDeclared } from '../../policy/declared-schemas';
import { parseStatement } from '../../sql/read/parse';
import { analyse } from '../../sql/resolve/analyse';
import { lastName } from '../../sql/tree';
import { Edits } from '../edits';
import { nativeText, type Statement } from '../statement';
import { catalogFor, type Inputs } from './condition';

/**
 * A handler's own statement, with its bare names meaning what they mean in a condition on the same table: that of a
 * declared schema if it has one. A statement that cannot be read is refused if it names a tenant's table, since
 * it could find another tenant's, and otherwise left as it is.
 */
export function qualifyLookup(lookup: Statement, table: Table, inputs: Inputs): Statement {
  const { engine, limits } = inputs;
  const catalog = catalogFor(table, inputs);
  if (catalog.searchPath[0] === inputs.catalog.searchPath[0]) return lookup;
  try {
    const parsed = parseStatement(nativeText(lookup, engine.syntax), engine.syntax, limits);
    const edits = new Edits(parsed.sql);
    for (const { node, table: found } of analyse(parsed, { language: engine, catalog, limits }).refs)
      if (node.path.length === 1) edits.replace(lastName(node.path), [qualifiedName(engine, found)]);
    const sql = edits
      .render()
      .filter((part) => typeof part === 'string')
      .join('');
    return { sql, bindings: lookup.bindings, native: engine.syntax.features.has('numbered-placeholders') };
  } catch (error) {
    const tenants = catalog.schemas.filter(({ name }) => isDeclared(inputs.registry, catalog, name));
    const mayStray = tenants.some(({ tables }) => tables.some(({ name }) => mentions(lookup.sql, name)));
    if (error instanceof EstrelaError && !mayStray) return lookup;
    throw error;
  }
}
