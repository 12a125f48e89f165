import { type Column, type Table, visibleColumns } from '../../catalog/table';
import { unique } from '../../common/collections';
import { didYouMean } from '../../common/suggest';
import { type Block, type Body, isMergeable, type Output, type Relation, type TableRef } from '../analysis';
import { UnknownName, Unsupported } from '../refusal';
import {
  type DerivedNode,
  type FromNode,
  type FunctionNode,
  type JoinNode,
  lastName,
  type Name,
  type TableNode,
} from '../tree';
import { visitExposed } from './expressions';
import { functionColumns, mayReturnRecords, sideBySide } from './function-columns';
import { dotted } from './names';
import { resolveQuery } from './queries';
import { emptyBody, indexByName, type Resolver, type Scope, type Surroundings } from './resolver';

/** What a `from` clause, or a part of one, offers. */
export interface Offer {
  readonly relations: readonly Relation[];
  readonly merged: ReadonlyMap<string, Output>;
  /** Its columns in the order of `*`. */
  readonly star: () => readonly Output[];
}

export const NOTHING: Offer = { relations: [], merged: new Map(), star: () => [] };

const SYSTEM_CATALOG = /^(?:(?:information_schema|performance_schema|mysql|sys)\.|(?:\w+\.)?(?:pg|sqlite|pragma)_)/i;

interface Side {
  readonly host: TableRef['host'];
  readonly optional: boolean;
}

/** Resolves the tables of one block. Conditions wait in `deferred`, since on SQLite they see the whole block. */
export class FromResolver {
  private readonly deferred: ((whole: Scope) => void)[] = [];

  constructor(
    private readonly resolver: Resolver,
    private readonly block: Block,
    private readonly around: Surroundings,
  ) {}

  /** With `stored`, a name is never a CTE, as for the table that a statement writes. */
  resolve(node: FromNode, side: Side = { host: 'where', optional: false }, stored = false): Offer {
    if (node.kind === 'join') return this.join(node, side);
    const relation =
      node.kind === 'table'
        ? this.named(node, side, stored)
        : node.kind === 'derived'
          ? this.derived(node, side)
          : this.call(node, side);
    this.block.relations.push(relation);
    return { relations: [relation], merged: NOTHING.merged, star: relation.all };
  }

  finish(whole: Scope): void {
    for (const step of this.deferred) step(whole);
  }

  private scope(relations: readonly Relation[], merged?: Offer['merged']): Scope {
    return { parent: this.around.scope, block: this.block, relations, merged };
  }

  private later(own: Scope, step: (scope: Scope) => void): void {
    this.deferred.push((whole) => step(this.resolver.has('flat-from-clause') ? whole : own));
  }

  private join(node: JoinNode, side: Side): Offer {
    const { resolver } = this;
    const { type, on } = node;
    const outer: Side = { host: type !== 'full' && on ? node : undefined, optional: true };
    // Engines disagree on how much of a chain of joins is the left side of a right join.
    const leftOfRight = node.left.kind === 'join' ? { host: undefined, optional: true } : outer;
    const left = this.resolve(node.left, type === 'full' ? outer : type === 'right' ? leftOfRight : side);
    const right = this.resolve(node.right, type === 'full' || type === 'left' ? outer : side);
    const relations = [...left.relations, ...right.relations];
    const merged = new Map([...left.merged, ...right.merged]);
    this.block.joins.push(node);
    if (on) {
      this.later(this.scope(relations, merged), (scope) =>
        visitExposed(resolver, on, { ...this.around, scope, role: 'filter' }),
      );
    }
    if (!node.natural && !node.using) return { relations, merged, star: () => [...left.star(), ...right.star()] };

    const keys = new Set(
      (node.using?.map((name) => name.text) ?? this.commonNames(left, right)).map((name) => resolver.key(name)),
    );
    const joined = [...keys].map((key) => {
      const [first, second] = [left, right].map((offer) => this.joinColumn(node, offer, key)) as [Output, Output];
      const flows =
        type === 'full'
          ? resolver.derive([...first.flows, ...second.flows], 'computed')
          : (type === 'right' ? second : first).flows;
      const output = {
        name: first.name,
        flows,
        definitions: unique([first, second].flatMap((each) => each.definitions ?? [])),
      };
      const owners = relations.filter((relation) => relation.find(key).length > 0);
      resolver.analysis.joinColumns.push({ join: node, relations: owners, outputs: [first, second] });
      merged.set(key, output);
      return output;
    });
    const rest = (offer: Offer) =>
      offer.star().filter(({ name }) => name === undefined || !keys.has(resolver.key(name)));
    return { relations, merged, star: () => [...joined, ...rest(left), ...rest(right)] };
  }

  private joinColumn(node: JoinNode, offer: Offer, key: string): Output {
    const outputs = offer.relations.flatMap((relation) => relation.find(key));
    for (const output of outputs) this.resolver.touch(output, 'filter');
    const output = offer.merged.get(key) ?? outputs[0];
    if (!output) throw new UnknownName(`the join column "${key}"`, node.right.end, '');
    return output;
  }

  private commonNames(left: Offer, right: Offer): string[] {
    const { resolver } = this;
    for (const { body, ref } of [...left.relations, ...right.relations]) {
      if (body) body.rigid = true;
      if (ref) resolver.analysis.openings.push([ref.table, 'natural join']);
    }
    const [ours, theirs] = [left.star(), right.star()];
    resolver.spend(ours.length + theirs.length);
    if ([...ours, ...theirs].some((output) => output.name === undefined)) {
      throw new Unsupported(
        'a natural join with a nameless column',
        right.relations[0]?.node?.start ?? 0,
        'Give the column an alias.',
      );
    }
    const index = indexByName(resolver, theirs);
    return ours.flatMap(({ name }) => (name !== undefined && index.has(resolver.key(name)) ? [name] : []));
  }

  private named(node: TableNode, side: Side, stored: boolean): Relation {
    const { resolver } = this;
    const name = lastName(node.path);
    const [schema] = node.path.slice(0, -1);
    const cte = schema || stored ? undefined : this.around.cte(name.text);
    if (cte) {
      cte.resolve();
      cte.references.push(node);
      return this.reading(cte.body, node, (node.alias ?? name).text, side, cte.node.columns);
    }
    if (!schema && !name.quoted && name.text.toLowerCase() === 'dual' && resolver.has('dual'))
      return this.listing([], node, undefined, side);
    const table = resolver.catalog.table(name.text, schema?.text);
    if (table) return storedRelation(resolver, table, node, this.block, side);
    const suggestion = didYouMean(
      dotted(node.path),
      resolver.catalog.tables.map((each) => resolver.catalog.label(each)),
    );
    const advice = SYSTEM_CATALOG.test(dotted(node.path))
      ? ' Read a system catalog under estrela.unrestricted().'
      : suggestion;
    throw new UnknownName(`the table "${dotted(node.path)}"`, node.start, advice, {
      schema: schema?.text,
      name: name.text,
    });
  }

  private derived(node: DerivedNode, side: Side): Relation {
    const body = emptyBody();
    const scope = node.lateral ? this.scope([...this.block.relations]) : this.around.scope;
    resolveQuery(this.resolver, node.query, { ...this.around, scope }, 'table', body);
    return this.reading(body, node, node.alias?.text, side);
  }

  private reading(
    body: Body,
    node: TableNode | DerivedNode,
    name: string | undefined,
    side: Side,
    declared?: readonly Name[],
  ): Relation {
    const { resolver } = this;
    body.read = true;
    if (node.columnAliases) body.columnLists.push(node.columnAliases);
    const renamed = Math.max(node.columnAliases?.length ?? 0, declared?.length ?? 0);
    const unsure = body.outputs.findIndex(({ guessed }) => guessed);
    if (unsure >= 0 && renamed > unsure + 1 && body.outputs.slice(unsure).some(({ flows }) => flows.length > 0))
      throw new Unsupported(
        "renaming the columns after a function's",
        node.start,
        "Name that function's columns, as in f(…) as t (a).",
      );
    const outputs: Output[] = [];
    const relation = { ...this.listing(outputs, node, name, side), body };
    for (const [index, { name: own, guessed, flows, definitions }] of body.outputs.entries()) {
      resolver.spend(1 + flows.length);
      for (const flow of flows) resolver.checkNesting(flow.via.length);
      outputs.push({
        name: (node.columnAliases?.[index] ?? declared?.[index])?.text ?? own,
        guessed: guessed && !(node.columnAliases?.[index] ?? declared?.[index]),
        flows: flows.map((flow) => ({ ...flow, via: [...flow.via, relation] })),
        definitions: isMergeable(body) ? definitions : undefined,
      });
    }
    if (resolver.has('numbered-duplicates')) numberDuplicates(resolver, outputs);
    return relation;
  }

  private call(node: FunctionNode, side: Side): Relation {
    const { resolver } = this;
    const { call, alias } = node;
    this.later(this.scope([...this.block.relations]), (scope) =>
      visitExposed(resolver, call, { ...this.around, scope, role: 'expression' }),
    );
    const calls = sideBySide(call);
    const own = lastName((calls[0] ?? call).path).text;
    const columns = [
      ...calls.flatMap(
        (each) =>
          functionColumns(resolver, each)?.map((name) => ({ name })) ?? [
            {
              name: (calls.length === 1 ? alias?.text : undefined) ?? lastName(each.path).text,
              guessed: mayReturnRecords(resolver, each, this.block.relations),
            },
          ],
      ),
      ...(node.ordinality ? [{ name: 'ordinality' }] : []),
    ];
    const renamed = node.columnAliases?.map(({ text }) => ({ name: text })) ?? [];
    const outputs = [...renamed, ...columns.slice(renamed.length)].map((column) => ({ ...column, flows: [] }));
    return this.listing(outputs, node, alias?.text ?? own, side);
  }

  private listing(outputs: readonly Output[], node: FromNode, name: string | undefined, { optional }: Side): Relation {
    const { resolver, block } = this;
    let index: Map<string, Output[]> | undefined;
    const find = (column: string) => (index ??= indexByName(resolver, outputs)).get(resolver.key(column)) ?? [];
    return { name, node, block, optional, find, all: () => outputs };
  }
}

/** SQLite renames the second `a` of a derived table to `a:1`, and from the fifth on draws the number at random. */
function numberDuplicates(resolver: Resolver, outputs: Output[]): void {
  const taken = new Set<string>();
  for (const [index, output] of outputs.entries()) {
    let name = output.name;
    for (let count = 1; name !== undefined && taken.has(resolver.key(name)); count++) {
      name = count > 4 ? undefined : `${name.replace(/:\d*$/, '')}:${count}`;
    }
    if (name !== undefined) taken.add(resolver.key(name));
    outputs[index] = { ...output, name };
  }
}

export function storedRelation(resolver: Resolver, table: Table, node: TableNode, block: Block, side: Side): Relation {
  const { catalog } = resolver;
  // A filter names the table's own columns, so it has to go inside whatever renames them.
  const ref: TableRef = {
    table,
    node,
    block,
    optional: side.optional,
    host: node.columnAliases ? undefined : side.host,
    starred: false,
    wholeRow: false,
    searched: table.kind === 'virtual' && resolver.has('virtual-table-search'),
  };
  resolver.analysis.refs.push(ref);
  const flow = (column: Column) => ({ ref, column, via: [], how: 'same' }) as const;
  const renames = new Map<Column, Name>();
  for (const [index, column] of node.columnAliases ? visibleColumns(table).entries() : []) {
    const alias = node.columnAliases?.[index];
    if (alias) renames.set(column, alias);
  }
  const output = (column: Column): Output => {
    if (column.wholeRow)
      return { name: column.name, flows: resolver.derive(visibleColumns(table).map(flow), 'computed') };
    return { name: renames.get(column)?.text ?? column.name, flows: [flow(column)] };
  };
  const find = (name: string): Output[] => {
    const renamed = [...renames]
      .filter(([, alias]) => resolver.key(alias.text) === resolver.key(name))
      .map(([column]) => column);
    const own = catalog.column(table, name);
    return [...renamed, ...(own && !renames.has(own) ? [own] : [])].map(output);
  };
  const name = (node.alias ?? lastName(node.path)).text;
  return { name, node, block, optional: side.optional, ref, find, all: () => visibleColumns(table).map(output) };
}
