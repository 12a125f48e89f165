import type { Column, Table } from '../catalog/table';
import type {
  CallNode,
  Clause,
  ColumnNode,
  Cte,
  Expression,
  FromNode,
  JoinNode,
  Name,
  Query,
  SelectItem,
  SelectNode,
  Span,
  StarNode,
  SubqueryNode,
  TableNode,
  WriteNode,
} from './tree';

/** What a statement does with a column. Only `select` leaves its value as it is. */
export type Role = 'select' | 'filter' | 'sort' | 'group' | 'distinct' | 'expression' | 'set operation' | 'copy';

/** One `select`, or the tables of one write. */
export interface Block {
  readonly select?: SelectNode;
  readonly where?: Clause;
  readonly lock?: Span;
  /** Where a locking clause would go, if it has none and is not part of a set operation. */
  readonly tail?: number;
  /** The names of its columns can be seen: by the caller, or by the query that reads it as a table. */
  readonly named?: boolean;
  readonly relations: Relation[];
  readonly joins: JoinNode[];
  readonly aggregates: Aggregate[];
  /** The plain columns in its `group by`. */
  readonly grouped: Flow[];
  /** It sorts or groups by position, so a column added in the middle would change its meaning. */
  ordinals: boolean;
  /** The derived table or CTE whose whole body it is. */
  body?: Body;
}

export interface Aggregate {
  readonly call: CallNode;
  readonly name: string;
  /** The bare column that it takes, or `rows` for `count(*)`. Missing for anything less plain. */
  readonly subject?: Flow | 'rows';
}

/** The result of a query that another query reads. */
export interface Body {
  outputs: readonly Output[];
  /** Missing unless the query is one `select`. */
  block?: Block;
  query?: Query;
  /** The selects that give its rows, through any set operations. Undefined stands for a `values`. */
  readonly branches: (Block | undefined)[];
  /** It is a CTE that reads itself. */
  recursive?: boolean;
  /** Lists that rename its columns by position. */
  readonly columnLists: (readonly Name[])[];
  /** The blocks that read it through `*`. */
  readonly starredIn: Set<Block>;
  /** It is read as a whole row or joined naturally, so it cannot take another column. */
  rigid: boolean;
  /** A `from` reads it, as opposed to a set operation, an insert or an expression. */
  read: boolean;
  /** Nothing can see the names of its columns. */
  readonly nameless?: boolean;
}

/** Anything in a `from`, by the name that the statement knows it by. */
export interface Relation {
  readonly name?: string;
  readonly node?: FromNode;
  readonly block: Block;
  /** It is on a side of an outer join that can come back empty. */
  readonly optional: boolean;
  readonly ref?: TableRef;
  readonly body?: Body;
  readonly find: (name: string) => readonly Output[];
  readonly all: () => readonly Output[];
}

export interface TableRef {
  readonly table: Table;
  readonly node: TableNode;
  readonly block: Block;
  readonly optional: boolean;
  /** The condition to which a filter on this table can be added with the same result as filtering the table first. */
  readonly host: 'where' | JoinNode | undefined;
  /** The statement reads it through `*` or as a whole row. */
  starred: boolean;
  /** It is read as a whole row, in which a column that a rewrite adds would show. */
  wholeRow: boolean;
  /** A full-text search reads it, which works only on the table itself and not on a derived one. */
  searched: boolean;
}

/** A stored column on its way to a result. */
export interface Flow {
  readonly ref: TableRef;
  readonly column: Column;
  /** The derived tables and CTEs that it has passed, innermost first. */
  readonly via: readonly Relation[];
  /** `detached` values have left their row, through a set operation or a subquery. */
  readonly how: 'same' | 'computed' | 'detached';
}

export interface Output {
  /** Missing where the engine makes up a name that cannot be told for certain. */
  readonly name?: string;
  /** It is a function's result. If that is a record, there is no such column, and the record's stand in its place. */
  readonly guessed?: boolean;
  readonly flows: readonly Flow[];
  readonly item?: SelectItem;
  /** The expressions that an engine may put in its place, when it merges their select into the query that reads it. */
  readonly definitions?: readonly Expression[];
}

/** All that a name may read. An output with an `item` is an alias from the select list. */
export interface Meanings {
  readonly relations: readonly Relation[];
  readonly outputs: readonly Output[];
}

export interface Use {
  readonly ref: TableRef;
  readonly column: Column;
  readonly role: Role;
  /** It names the table's column, and not that of a derived table or CTE. */
  readonly direct: boolean;
  /** The aggregate of the table's own block whose argument it is. */
  readonly aggregate?: CallNode;
}

/** Columns of one table that a statement writes, and for each row what it writes into them, where that is known. */
export interface Written {
  readonly ref: TableRef;
  readonly columns: readonly Column[];
  readonly rows?: readonly (readonly (Expression | undefined)[])[];
}

export interface Write {
  readonly node: WriteNode;
  readonly block: Block;
  readonly targets: readonly Written[];
  /** What an upsert sets in a row that exists. */
  readonly merge?: Written;
  /** The columns by which an upsert finds the row that it meets. */
  readonly conflictColumns: readonly Column[];
  /** For a write inside a CTE: that CTE. */
  readonly cte?: { readonly node: Cte; readonly body: Body };
}

/** Where a column added since the catalog was read could show: as a column of the result, somewhere unseen, as a column to join on, or as one that an insert fills by position. */
export type Opening = 'result' | 'unseen' | 'natural join' | 'insert';

/** A statement resolved against the catalog. */
export interface Analysis {
  readonly refs: TableRef[];
  readonly uses: Use[];
  readonly writes: Write[];
  readonly blocks: Block[];
  /** The columns of the result, and its block if it is one `select` or a write. */
  outputs: readonly Output[];
  top?: Block;
  /** What each column name was found to mean. */
  readonly sites: Map<ColumnNode, { readonly relation?: Relation; readonly output: Output }>;
  /** The same for every name and `t.*`, however many meanings it has. */
  readonly meanings: Map<ColumnNode | StarNode, Meanings>;
  /** The columns that `using` and `natural` compare. */
  readonly joinColumns: (Meanings & { readonly join: JoinNode })[];
  readonly bodies: Map<Query, Body>;
  readonly subqueries: SubqueryNode[];
  /** The other places that name a relation: before `.*`, and as a whole row. */
  readonly rowNames: [Span, Relation][];
  /** Expressions that the engine may evaluate before it has applied a row filter. */
  readonly exposed: Expression[];
  /** The expressions by which it sorts or groups, in windows and aggregates too. */
  readonly sortKeys: Set<Expression>;
  /** The functions that it calls and that are not allowed built-ins, by their names in lower case. */
  readonly functions: Map<string, { readonly construct: string; readonly start: number }>;
  /** The set operations that are read as a table. */
  readonly compounds: Query[];
  readonly openings: [Table, Opening][];
  /** CTEs that are named like a table, with the places that refer to them. */
  readonly shadowing: { readonly name: Name; readonly references: TableNode[] }[];
}

/** The stored column that an output is, unchanged. */
export function sameColumn(output: Output | undefined): Flow | undefined {
  const [flow, second] = output?.flows ?? [];
  return flow?.how === 'same' && !second ? flow : undefined;
}

export function isAggregated(block: Block): boolean {
  return block.aggregates.length > 0 || (block.select?.groupBy.length ?? 0) > 0;
}

/** It aggregates all its rows into one, and has that row even if none passes its `where`. */
export function isOneGroup(block: Block): boolean {
  return block.aggregates.length > 0 && block.select?.groupBy.length === 0;
}

export function hasLimit({ limits, most, body }: Query): boolean {
  return limits.length > 0 || most !== undefined || (body.kind === 'query' && hasLimit(body));
}

/** Whether an engine may merge a body into the query that reads it, or move that query's conditions inside. */
export function isMergeable({ query, recursive, block }: Body): boolean {
  return query !== undefined && !recursive && !hasLimit(query) && !(block && isOneGroup(block));
}

/** A block's `where` and the `on` of its joins, each with its condition. */
export function clausesOf({ where, joins }: Block): (readonly [Clause | JoinNode, Expression])[] {
  return [
    ...(where?.condition ? [[where, where.condition] as const] : []),
    ...joins.flatMap((join) => (join.on ? [[join, join.on] as const] : [])),
  ];
}
