import type { Table } from '../../catalog/table';
import type { Engine } from '../../dialects/dialect';
import type { Policy } from '../../policy/policy';
import { Edits } from '../edits';
import { joinParts, type Part, sql } from '../template';
import { bindingOf, compileMarked, type Condition, type Filter, type Inputs } from './condition';
import { type Naming, qualify } from './qualify';
import { distinctFilters } from './render';

/** Makes one condition of several. It is resolved like any other, so guards, proofs and locks need no second way. */

/** A filter's text, ready for edits. Its attributes stay text, and its placeholders remember their sources. */
export function editsOf(filter: Filter, { text, parsed }: Condition): Edits {
  const edits = new Edits(text);
  for (const [index, token] of parsed.parameters.filter(({ kind }) => kind === 'placeholder').entries())
    edits.replace(token, [bindingOf(filter, index)]);
  return edits;
}

/** With `naming`, for a place where its table goes by another name. */
export function textOf(filter: Filter, engine: Engine, naming?: Naming): Part[] {
  const { condition } = filter;
  if (!condition) return ['1 = 0'];
  const edits = editsOf(filter, condition);
  if (naming) qualify(edits, condition, naming, engine);
  return edits.render(condition.parsed.tree);
}

export function conjunctionOf(filters: readonly Filter[], text: (filter: Filter) => Part[]): Part[] {
  return joinParts(
    distinctFilters(filters).map((filter) => sql`(${text(filter)})`),
    ' and ',
  );
}

export function compose(parts: readonly Part[], policy: Policy, table: Table, inputs: Inputs): Condition {
  const { text, holes } = withPlaceholders(parts, inputs.engine);
  return { ...compileMarked(text, policy, table, inputs), bindings: holes.filter((hole) => hole.kind === 'binding') };
}

/** The text with the engine's placeholder for each hole. */
export function withPlaceholders(
  parts: readonly Part[],
  { syntax }: Engine,
): { text: string; holes: Exclude<Part, string>[] } {
  const numbered = syntax.features.has('numbered-placeholders');
  const holes: Exclude<Part, string>[] = [];
  let text = '';
  for (const part of parts) {
    if (typeof part !== 'string') holes.push(part);
    text += typeof part === 'string' ? part : numbered ? `$${holes.length}` : '?';
  }
  return { text, holes };
}
