import { visibleColumns } from '../../catalog/table';
import { type Relation, sameColumn } from '../analysis';
import { tokenize } from '../read/lexer';
import { UnknownName, Unsupported } from '../refusal';
import { type CallNode, type Expression, isOperation, lastName, ROWS_FROM } from '../tree';
import type { Resolver } from './resolver';

/** The names of a table function's columns. Undefined if they go by its result's type, which is not known. */
export function functionColumns(resolver: Resolver, call: CallNode): readonly string[] | undefined {
  const name = lastName(call.path).text.toLowerCase();
  const { columns } = resolver.setting.language.functions;
  if (call.declares) return call.declares.map(({ text }) => text);
  if (/^jsonb?_populate_record(set)?$/.test(name)) return rowType(resolver, call);
  return Object.hasOwn(columns, name) ? columns[name] : undefined;
}

/** The built-in functions whose result has the type of an argument. */
const POLYMORPHIC = /^(unnest|coalesce|nullif|greatest|least|cast|row|lower|upper|jsonb?_to_record(set)?)$/;

/** An array of a common built-in type, at the end of a cast. */
const SCALARS =
  /::\s*(text|varchar|character varying|int[248]?|integer|smallint|bigint|numeric|uuid|bool|boolean|date|timestamp|timestamptz|jsonb?)(\([\d,]+\))?\[\]$/i;

/** `beside` are the relations before it in its `from`. */
export function mayReturnRecords(resolver: Resolver, { path, args }: CallNode, beside: readonly Relation[]): boolean {
  const { text, quoted } = lastName(path);
  if (path.length > 1 || quoted || !resolver.setting.language.functions.allowed.has(text)) return true;
  const [only] = text === 'unnest' && args.length === 1 ? args : [];
  return POLYMORPHIC.test(text) && !(only && holdsScalars(resolver, only, beside));
}

function holdsScalars({ sql }: Resolver, array: Expression, beside: readonly Relation[]): boolean {
  if (array.kind === 'operation')
    return array.operators.join() === 'cast' && SCALARS.test(sql.slice(array.start, array.end));
  if (array.kind !== 'column') return false;
  const owner = array.path.at(-2)?.text;
  const outputs = beside.flatMap(({ name, find }) =>
    owner === undefined || name === owner ? find(lastName(array.path).text) : [],
  );
  return (
    outputs.length > 0 && outputs.every((output) => SCALARS.test(`::${sameColumn(output)?.column.fullType ?? ''}`))
  );
}

/** The calls whose results stand side by side in a table function's rows. */
export function sideBySide(call: CallNode): CallNode[] {
  if (lastName(call.path).text !== ROWS_FROM) return [call];
  return call.args.map((each) => {
    if (each.kind === 'call') return each;
    throw new Unsupported('something other than a call in "rows from"', each.start);
  });
}

/** The columns of the table that `null::t` names. No row of it is read. */
function rowType({ sql, setting: { language }, catalog }: Resolver, { args: [first], start }: CallNode): string[] {
  const { syntax } = language;
  const tokens = first && isOperation(first, 'cast') ? tokenize(sql.slice(first.start, first.end), syntax) : [];
  const shape = tokens.map(({ kind, text }, index) => (index > 1 && /^(word|quoted)$/.test(kind) ? 'name' : text));
  if (!/^null :: (name \. )?name$/.test(shape.join(' ')))
    throw new Unsupported('this row type', start, 'Write it as null::table, or use json_to_recordset.');
  const [name = '', schema] = tokens
    .filter((_, index) => shape[index] === 'name')
    .map(({ kind, text }) => syntax.storedName(text, kind === 'quoted'))
    .reverse();
  const table = catalog.table(name, schema);
  if (table) return visibleColumns(table).map((column) => column.name);
  throw new UnknownName(`the table "${name}"`, start, ' For another type, use json_to_recordset.', { schema, name });
}
