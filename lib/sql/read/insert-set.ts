import { type Atom, isKeyword } from './atoms';
import { refuseAtom, type Source } from './scanner';

/** Spells MySQL's `insert into t set a = 1` as `insert into t (a) values (1)`, with its bindings in the same order. Undefined for any other statement. */
export function asValuesList(source: Source, atoms: readonly Atom[]): string | undefined {
  const { sql, syntax } = source;
  const [verb, , set] = atoms;
  if (!syntax.features.has('insert-set') || !isKeyword(verb, 'insert') || !isKeyword(set, 'set')) return undefined;
  const names: string[] = [];
  const values: string[] = [];
  let at = 2;
  do {
    const [target, equals, first] = atoms.slice(at + 1, at + 4);
    const column =
      target?.kind === 'operand' && target.affixes.length === 0 && target.core.shape === 'name'
        ? target.core.path.at(-1)
        : undefined;
    if (!column) return refuseAtom(source, target, sql.length);
    if (equals?.kind !== 'operator' || equals.name !== '=' || first?.kind !== 'operand')
      return refuseAtom(source, equals, sql.length);
    at += 3;
    while (atoms[at] && atoms[at]?.kind !== 'keyword') at++;
    names.push(sql.slice(column.start, column.end));
    values.push(sql.slice(first.start, atoms[at - 1]?.end));
  } while (isKeyword(atoms[at], ','));
  const next = atoms[at];
  if (next && !isKeyword(next, 'on duplicate key update', 'returning')) return refuseAtom(source, next, 0);
  return `${sql.slice(0, set.start)}(${names.join(', ')}) values (${values.join(', ')})${sql.slice(atoms[at - 1]?.end)}`;
}
