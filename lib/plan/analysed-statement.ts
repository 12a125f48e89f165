import type { TableUse } from '../policy/get-policy';
import { analyse } from '../sql/resolve/analyse';
import { Hazards, isHarmlessPattern, type Proviso } from '../sql/hazards';
import { parseStatement } from '../sql/read/parse';
import { Unsupported } from '../sql/refusal';
import {
  bindingMismatch,
  collapseLists,
  countMarks,
  List,
  nativeText,
  spellOutArrays,
  type Statement,
} from './statement';
import type { Plan } from './build-plan';
import type { Reading } from './rewriter';
import { rule, type Ruling } from './selection';
import type { Snapshot } from './planner';
import { tableUses } from './uses';
import { bindingIndexes } from './writes/proof';

/** A statement under one API, with its plans by variant. */
export interface Case {
  readonly ruling: Ruling;
  readonly plans: Map<string, Plan>;
  warned: boolean;
}

const MEETS: Readonly<Record<Proviso['must'], (value: unknown) => boolean>> = {
  pattern: (value) => typeof value === 'string' && isHarmlessPattern(value),
  number: (value) =>
    typeof value === 'number' ||
    typeof value === 'boolean' ||
    typeof value === 'bigint' ||
    (typeof value === 'string' && /^-?\d{1,18}$/.test(value)),
  text: (value) => typeof value === 'string',
  count: (value) => Number.isSafeInteger(value) && (value as number) >= 0,
  time: (value) => value instanceof Date,
};

/** All that is known of one SQL text. This is what the cache holds. */
export class Prepared {
  readonly reading: Reading;
  readonly uses: readonly TableUse[];
  /** Every question mark in the text is a placeholder. */
  readonly regular: boolean;
  /** The first call of a function that the registry does not list. The uses are known all the same, for `estrela learn`. */
  readonly unlisted?: { readonly construct: string; readonly start: number };
  private readonly provisos: readonly (readonly [index: number, meets: (value: unknown) => boolean])[];
  private readonly cases = new Map<string, Case>();

  constructor(
    sql: string,
    private readonly snapshot: Snapshot,
  ) {
    const { setting, engine } = snapshot;
    const parsed = parseStatement(nativeText(sql, engine.syntax), engine.syntax, setting.limits);
    const analysis = analyse(parsed, setting);
    const hazards = new Hazards(analysis, engine);
    const indexes = bindingIndexes(parsed.parameters);
    const provisos = new Set(hazards.provisos());
    this.reading = { parsed, analysis, hazards };
    this.uses = tableUses(analysis);
    this.unlisted = [...analysis.functions].find(([name]) => !snapshot.registry.functions.has(name))?.[1];
    this.regular = countMarks(sql) === parsed.parameters.length;
    this.provisos = [...provisos].map(({ placeholder, must }) => [indexes.get(placeholder.start) ?? -1, MEETS[must]]);
  }

  isCalm(bindings: readonly unknown[]): boolean {
    return this.provisos.every(([index, meets]) => {
      const value = bindings[index];
      return value === null || (value instanceof List ? value.values.every(meets) : meets(value));
    });
  }

  /** APIs that no policy lists share the general case, so the registry bounds how many there are. */
  under(apis: readonly string[]): Case {
    const { registry, bound } = this.snapshot;
    let key = '';
    for (const api of apis) if (registry.apis.has(api)) key = key === '' ? api : `${key}\n${api}`;
    let found = this.cases.get(key);
    if (!found)
      this.cases.set(
        key,
        (found = { ruling: rule(this.reading.analysis, this.uses, bound, apis), plans: new Map(), warned: false }),
      );
    return found;
  }
}

/** A statement's entry in the cache, and its bindings as that entry numbers them. */
export function prepare(snapshot: Snapshot, original: Statement): { prepared: Prepared; bindings: readonly unknown[] } {
  const statement = spellOutArrays(original, snapshot.engine.syntax);
  const lookUp = ({ sql }: Statement): Prepared => {
    let prepared = snapshot.statements.get(sql);
    if (!prepared) snapshot.statements.set(sql, (prepared = new Prepared(sql, snapshot)));
    return prepared;
  };
  const fits = statement.sql.length <= snapshot.setting.limits.sqlLength;
  const collapsed = fits ? collapseLists(statement) : statement;
  if (collapsed !== statement) {
    try {
      const prepared = lookUp(collapsed);
      if (prepared.regular && prepared.reading.parsed.parameters.length === collapsed.bindings.length)
        return { prepared, bindings: collapsed.bindings };
    } catch (error) {
      // The refusal below has the position in the text as it was written.
      if (!(error instanceof Unsupported)) throw error;
    }
  }
  const prepared = lookUp(statement);
  const { length } = prepared.reading.parsed.parameters;
  if (length !== statement.bindings.length) throw bindingMismatch(length, statement.bindings.length);
  return { prepared, bindings: statement.bindings };
}
