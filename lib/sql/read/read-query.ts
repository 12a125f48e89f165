import { Unsupported } from '../refusal';
import type { Cte, Expression, Query, QueryBody, SelectItem, SelectNode, Statement, With } from '../tree';
import { type Atom, isKeyword, type Keyword } from './atoms';
import { type Group, holdsQuery } from './brackets';
import { ClauseReader } from './clause-reader';
import { deeper, normalise } from './normalise';
import { readGroup, readList, readNames, readRange, readWindow } from './read-expression';
import { readFrom } from './read-from';
import { readWrite } from './read-write';
import { refuseAtom, type Source } from './scanner';
import { outline } from './skeleton';

export const JOIN_WORDS = [',', 'as', 'join', 'on', 'using'];

const CLAUSES = ['from', 'where', 'group by'];

export function readStatement(reader: ClauseReader): Statement {
  const start = reader.start;
  const ctes = readWith(reader);
  const verb = reader.take('insert', 'update', 'delete');
  const statement = verb ? readWrite(reader, verb, start, ctes) : readQuery(reader, start, ctes);
  reader.finish();
  return statement;
}

function readStatementIn(source: Source, group: Group): Statement {
  return deeper(source, () =>
    readStatement(new ClauseReader(source, normalise(source, group.items, 'statement'), group.end - 1)),
  );
}

export function readQueryIn(source: Source, group: Group): Query {
  const statement = readStatementIn(source, group);
  if (statement.kind !== 'query') throw new Unsupported(`a nested ${statement.kind}`, statement.start);
  return statement;
}

export function readWith(reader: ClauseReader): With | undefined {
  const keyword = reader.take('with');
  if (!keyword) return undefined;
  const { source } = reader;
  const ctes: Cte[] = [];
  do {
    const head = reader.operand();
    reader.expect('as');
    const body = reader.operand();
    const { core } = head;
    const name = core.shape === 'name' || core.shape === 'call' ? core.path[0] : undefined;
    if (!name || (core.shape === 'name' && name.end !== head.end) || name.start !== head.start)
      return refuseAtom(source, head, 0);
    if (body.core.shape !== 'group' || body.affixes.length > 0) return refuseAtom(source, body, 0);
    const columns = core.shape === 'call' ? readNames(source, core.group) : undefined;
    ctes.push({
      name,
      head,
      columns,
      body: readStatementIn(source, body.core.group),
      start: head.start,
      end: body.end,
    });
  } while (reader.take(','));
  return { recursive: keyword.words[0] === 'with recursive', ctes };
}

export function readQuery(reader: ClauseReader, start: number, ctes: With | undefined): Query {
  const branches = [readBranch(reader)];
  while (reader.take('set operation')) branches.push(readBranch(reader));
  const [first, second] = branches;
  const body: QueryBody =
    first && !second ? first : { kind: 'compound', branches, start: first?.start ?? start, end: reader.end };
  const { orderBy, limits, most } = readOrderAndLimits(reader);
  const lockStart = reader.start;
  while (reader.take('lock'));
  const lock = reader.end > lockStart ? { start: lockStart, end: reader.end } : undefined;
  // PostgreSQL also takes the limit after the locking clause.
  const after = readOrderAndLimits(reader, false);
  limits.push(...after.limits);
  return { kind: 'query', with: ctes, body, orderBy, limits, most: most ?? after.most, lock, start, end: reader.end };
}

export function readOrderAndLimits(
  reader: ClauseReader,
  ordered = true,
): { orderBy: Expression[]; limits: Expression[]; most: Query['most'] } {
  const list = () => readList(reader.source, reader.span(','), reader.start);
  const orderBy = ordered && reader.take('order by') ? list() : [];
  const limits: Expression[] = [];
  let most: Query['most'];
  for (let keyword; (keyword = reader.take('limit', 'offset', 'fetch', 'fetch one'));) {
    if (keyword.word !== 'fetch one') limits.push(...list());
    const ties = /\bties\b/i.test(reader.source.sql.slice(keyword.start, reader.start));
    if (keyword.word !== 'offset' && !ties) most = keyword.word === 'fetch one' ? 'one' : limits.at(-1);
  }
  return { orderBy, limits, most };
}

function readBranch(reader: ClauseReader): QueryBody {
  const { source } = reader;
  const keyword = reader.take('select', 'values');
  if (keyword?.word === 'select') return readSelect(reader, keyword);
  if (keyword) {
    const rows: Expression[][] = [];
    do {
      const row = reader.operand();
      if (
        row.core.shape !== 'group' ||
        row.affixes.length > 0 ||
        (holdsQuery(row.core.group) && row.core.group.items[0]?.kind !== 'group')
      ) {
        return refuseAtom(source, row, 0);
      }
      rows.push(readGroup(source, row.core.group));
    } while (reader.take(','));
    return { kind: 'values', rows, start: keyword.start, end: reader.end };
  }
  const operand = reader.operand();
  const { core } = operand;
  if (core.shape !== 'group' || operand.affixes.length > 0 || !holdsQuery(core.group))
    return refuseAtom(source, operand, 0);
  return readQueryIn(source, core.group);
}

function readSelect(reader: ClauseReader, keyword: Keyword): SelectNode {
  const { source } = reader;
  const items = readItems(reader);
  const atoms = isKeyword(reader.next, ...CLAUSES) ? reader.span(...CLAUSES, ...JOIN_WORDS) : [];
  const afterWhere = atoms.findIndex((atom) => isKeyword(atom, 'group by'));
  const whereEnd = afterWhere < 0 ? reader.end : (atoms[afterWhere - 1]?.end ?? items.at(-1)?.end ?? keyword.end);
  const rollup = reader.take('with rollup') !== undefined;
  const having = reader.take('having');
  const all = having ? [...atoms, having, ...reader.span()] : atoms;
  const havingEnd = reader.end;
  const parts = outline(source, all, reader.start, 'clauses');

  return {
    kind: 'select',
    distinct: keyword.words.some((word) => word.startsWith('distinct')),
    distinctOn: keyword.group ? readGroup(source, keyword.group) : [],
    items,
    from: readFrom(source, all, parts.from),
    where: { condition: parts.where && readRange(source, all, parts.where), end: whereEnd },
    groupBy: parts.groupBy.map((range) => readRange(source, all, range)),
    rollup,
    having: { condition: parts.having && readRange(source, all, parts.having), end: havingEnd },
    windows: reader.take('window') ? readWindows(reader) : [],
    start: keyword.start,
    end: reader.end,
  };
}

/** One item at a time: items have few shapes, where their lists have many. */
export function readItems(reader: ClauseReader): SelectItem[] {
  const items: SelectItem[] = [];
  do items.push(readItem(reader.source, reader.span('as'), reader.start));
  while (reader.take(','));
  return items;
}

function readItem(source: Source, atoms: readonly Atom[], limit: number): SelectItem {
  const [item] = outline(source, atoms, limit).items;
  if (!item) return refuseAtom(source, atoms[0], limit);
  const expression = readRange(source, atoms, item.range);
  const { start, end } = expression;
  if (item.alias === undefined) return { expression, start, end };
  const atom = atoms[item.alias];
  const plain = atom?.kind === 'operand' && atom.affixes.length === 0;
  const [alias, more] = plain && atom.core.shape === 'name' ? atom.core.path : [];
  return alias && !more ? { expression, alias, start, end: alias.end } : refuseAtom(source, atom, end);
}

function readWindows(reader: ClauseReader): Expression[] {
  const expressions: Expression[] = [];
  do {
    reader.operand();
    reader.expect('as');
    const body = reader.operand();
    if (body.core.shape !== 'group' || body.affixes.length > 0) return refuseAtom(reader.source, body, 0);
    expressions.push(...readWindow(reader.source, body.core.group));
  } while (reader.take(','));
  return expressions;
}
