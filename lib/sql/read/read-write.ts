import { Unsupported } from '../refusal';
import {
  type Assignment,
  type ChangeNode,
  type Clause,
  type ColumnNode,
  type Expression,
  type InsertNode,
  isOperation,
  type Merge,
  type With,
  type WriteNode,
} from '../tree';
import type { Atom, Keyword, Operand } from './atoms';
import { holdsQuery } from './brackets';
import type { ClauseReader } from './clause-reader';
import { readExpression, readGroup, readList, readNames } from './read-expression';
import { readSource, readTables } from './read-from';
import { JOIN_WORDS, readItems, readOrderAndLimits, readQuery, readQueryIn, readWith } from './read-query';
import { refuseAtom, type Source } from './scanner';

type Common = 'with' | 'verb' | 'conflicts' | 'returning' | 'start' | 'end';

export function readWrite(reader: ClauseReader, verb: Keyword, start: number, ctes: With | undefined): WriteNode {
  const said = verb.words.join(' ');
  const conflicts = said.includes('replace') ? 'replace' : said.includes('ignore') ? 'ignore' : 'fail';
  const body =
    verb.word === 'insert' ? readInsert(reader) : readChange(reader, verb.word === 'update' ? 'update' : 'delete');
  const returning = reader.take('returning') && readItems(reader);
  return { ...body, with: ctes, verb, conflicts, returning, start, end: reader.end };
}

function readInsert(reader: ClauseReader): Omit<InsertNode, Common> {
  const { source } = reader;
  const first = reader.operand();
  const alias = reader.take('as') && reader.operand();
  // The column list, or a bracketed query, looks like the arguments of a call on the name before it.
  const { core } = alias ?? first;
  const bracket = core.shape === 'call' ? core.group : undefined;
  const table = readSource(source, withoutBracket(first), alias && withoutBracket(alias));
  if (table.kind !== 'table') return refuseAtom(source, first, 0);
  if (reader.take('overriding user value')) throw new Unsupported('"overriding user value"', reader.end);
  reader.take('overriding system value');

  const start = reader.start;
  const rows =
    bracket && holdsQuery(bracket)
      ? { source: readQueryIn(source, bracket) }
      : reader.take('default values')
        ? { columns: [] }
        : { columns: bracket && readNames(source, bracket), source: readQuery(reader, start, readWith(reader)) };
  return { kind: 'insert', table, ...rows, ...readConflict(reader) };
}

function withoutBracket(operand: Operand): Operand {
  const { core } = operand;
  if (core.shape !== 'call') return operand;
  const end = core.path.at(-1)?.end ?? core.end;
  return { ...operand, core: { shape: 'name', path: core.path, start: core.start, end }, end };
}

function readConflict(reader: ClauseReader): { onConflict: boolean; arbiters: Expression[]; merge?: Merge } {
  const merge = () => ({ start: reader.start, assignments: readAssignments(reader) });
  if (reader.take('on duplicate key update')) return { onConflict: true, arbiters: [], merge: merge() };
  const conflict = reader.take('on conflict');
  if (!conflict) return { onConflict: false, arbiters: [] };
  const arbiters = conflict.group ? readGroup(reader.source, conflict.group) : [];
  const { condition } = readWhere(reader);
  if (condition) arbiters.push(condition);
  if (reader.take('do nothing')) return { onConflict: true, arbiters };
  reader.expect('do update set');
  return { onConflict: true, arbiters, merge: { ...merge(), where: readWhere(reader) } };
}

function readChange(reader: ClauseReader, kind: ChangeNode['kind']): Omit<ChangeNode, Common> {
  const { source } = reader;
  const multiple = source.syntax.features.has('multi-table-writes');
  const tableList = (...through: string[]) => readTables(source, reader.span(...through), reader.start);
  const victimList = (atoms: Atom[]) => readList(source, atoms, reader.start).map((victim) => asColumn(victim));
  let parts: Pick<ChangeNode, 'tables' | 'victims' | 'extra' | 'assignments'>;

  if (kind === 'update') {
    const tables = tableList(...(multiple ? JOIN_WORDS : ['as']));
    reader.expect('set');
    const assignments = readAssignments(reader);
    parts = { tables, assignments, extra: !multiple && reader.take('from') ? tableList(...JOIN_WORDS) : undefined };
  } else if (reader.take('from')) {
    const named = reader.span(...(multiple ? [',', 'as'] : ['as']));
    const using = reader.take('using') && tableList(...JOIN_WORDS);
    parts =
      multiple && using
        ? { victims: victimList(named), tables: using, assignments: [] }
        : { tables: readTables(source, named, reader.start), extra: using, assignments: [] };
  } else {
    if (!multiple) reader.refuse();
    const victims = victimList(reader.span(','));
    reader.expect('from');
    parts = { victims, tables: tableList(...JOIN_WORDS), assignments: [] };
  }
  return { kind, ...parts, where: readWhere(reader), ...readOrderAndLimits(reader) };
}

function readWhere(reader: ClauseReader): Clause {
  const condition = reader.take('where') && readExpression(reader.source, reader.span(), reader.start);
  return { condition, end: reader.end };
}

function readAssignments(reader: ClauseReader): Assignment[] {
  const assignments: Assignment[] = [];
  do assignments.push(readAssignment(reader.source, reader.span(), reader.start));
  while (reader.take(','));
  return assignments;
}

function readAssignment(source: Source, [left, equals, ...value]: readonly Atom[], end: number): Assignment {
  if (!left || equals?.kind !== 'operator' || equals.name !== '=') return refuseAtom(source, equals, end);
  const target = readExpression(source, [left], end);
  const assigned = readExpression(source, value, end);
  if (!isOperation(target, 'subscript'))
    return { targets: (isOperation(target, '()') ? target.operands : [target]).map(asColumn), value: assigned };
  // `set tags[i] = x` makes a new value of `i` and `x`.
  const operands = [...target.operands.slice(1), assigned];
  return {
    targets: target.operands.slice(0, 1).map(asColumn),
    value: { ...assigned, kind: 'operation', operators: ['subscript'], operands },
  };
}

function asColumn(expression: Expression): ColumnNode {
  if ((expression.kind !== 'column' && expression.kind !== 'star') || expression.path.length === 0) {
    throw new Unsupported('a write to something other than a column', expression.start);
  }
  return { ...expression, kind: 'column' };
}
