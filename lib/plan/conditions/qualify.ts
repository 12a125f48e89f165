import { type Engine, qualifiedName } from '../../dialects/dialect';
import { type Relation, sameColumn, type TableRef } from '../../sql/analysis';
import { type ColumnNode, lastName } from '../../sql/tree';
import { type Edits, Rank } from '../edits';
import type { Part } from '../template';
import type { Condition } from './condition';

/** Spells out the names of a condition, so that no SQL around it or inside it can capture one. */

export interface Naming {
  /** How the filtered table is named, quoted, and its bare name. */
  readonly qualifier: string;
  readonly name: string;
  /** Other names that its own tables may not keep. */
  readonly taken?: readonly string[];
  /** What stands in place of one of its tables, or of a column of the row. */
  readonly tableOf?: (ref: TableRef, isAliased: boolean) => readonly Part[] | undefined;
  readonly columnOf?: (node: ColumnNode) => readonly Part[] | undefined;
  /** Whether a column of a derived table needs its qualifier too. */
  readonly isExposed?: (node: ColumnNode) => boolean;
}

export function relationsOf({ analysis }: Condition): Relation[] {
  return analysis.blocks.flatMap((block) => block.relations);
}

/** Returns the new aliases of the relations whose names were taken. */
export function qualify(edits: Edits, condition: Condition, naming: Naming, engine: Engine): Map<Relation, string> {
  const aliases = qualifyTables(edits, condition, naming, engine);
  qualifyColumns(edits, condition, naming, engine, aliases);
  return aliases;
}

function qualifyTables(edits: Edits, condition: Condition, naming: Naming, engine: Engine): Map<Relation, string> {
  const key = engine.naming.column;
  const relations = relationsOf(condition);
  const taken = new Set([naming.name, ...(naming.taken ?? [])].map(key));
  const used = new Set([...taken, ...relations.map(({ name = '' }) => key(name))]);
  const aliases = new Map<Relation, string>();
  for (const relation of relations) {
    const { node, ref, name } = relation;
    if (!node || node.kind === 'join' || name === undefined) continue;
    if (taken.has(key(name))) {
      let number = 1;
      while (used.has(`own_${number}`)) number++;
      const alias = `own_${number}`;
      used.add(alias);
      aliases.set(relation, alias);
      const end = node.kind === 'table' ? ((ref && condition.follows.get(ref)) ?? lastName(node.path)).end : node.end;
      if (node.alias) edits.replace(node.alias, [alias]);
      else edits.insert(end, Rank.CloseConjunct, [` as ${alias}`]);
    }
    if (!ref) continue;
    const path = { start: ref.node.path[0]?.start ?? 0, end: lastName(ref.node.path).end };
    const isAliased = node.alias !== undefined || aliases.has(relation);
    edits.replace(path, naming.tableOf?.(ref, isAliased) ?? [qualifiedName(engine, ref.table)]);
  }
  return aliases;
}

function qualifyColumns(
  edits: Edits,
  { analysis, row, old }: Condition,
  naming: Naming,
  { quote }: Engine,
  aliases: ReadonlyMap<Relation, string>,
): void {
  for (const [node, { relation, output }] of analysis.sites) {
    const isRow = row !== undefined && relation?.ref === row;
    const given = isRow || old.has(node) ? naming.columnOf?.(node) : undefined;
    if (given) edits.replace(node, given);
    if (given || old.has(node) || relation?.name === undefined) continue;
    if (!relation.ref && !aliases.has(relation) && !naming.isExposed?.(node)) continue;
    const qualifier = isRow ? naming.qualifier : (aliases.get(relation) ?? quote(relation.name));
    const column = relation.ref && !relation.ref.node.columnAliases ? sameColumn(output)?.column : undefined;
    edits.replace(node, [`${qualifier}.${quote(column?.name ?? lastName(node.path).text)}`]);
  }
  for (const [name, relation] of analysis.rowNames) {
    const qualifier = row && relation.ref === row ? quote(naming.name) : aliases.get(relation);
    if (qualifier !== undefined) edits.replace(name, [qualifier]);
  }
}
