import type { Catalog } from '../catalog/catalog';
import { EstrelaError, printable } from '../common/errors';
import type { Field } from '../policy/bind';

/** The words for columns that no policy covers. */

export function describeFields(fields: readonly Field[], catalog: Catalog): string {
  return fields
    .map(({ table, column }) => `${catalog.label(table)}${column ? `.${column.name}` : ' as a whole'}`)
    .join(', ');
}

export function uncoveredError(uncovered: readonly Field[], catalog: Catalog): EstrelaError {
  const whole = uncovered.some((field) => !field.column)
    ? ' A table that is read with no column, as by count(*), needs a wildcard or an aggregate policy.'
    : '';
  return new EstrelaError(
    'UNCOVERED',
    printable(
      `No policy covers reading ${describeFields(uncovered, catalog)} here. Add one, or leave the column out.${whole}`,
    ),
  );
}
