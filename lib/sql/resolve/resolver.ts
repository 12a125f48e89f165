import type { Catalog } from '../../catalog/catalog';
import { limitExceeded, type Limits } from '../../common/limits';
import type { Analysis, Block, Body, Flow, Output, Relation, Role } from '../analysis';
import type { Language } from '../language';
import type { Feature } from '../syntax';
import type { CallNode, Cte, TableNode } from '../tree';

export interface Setting {
  readonly language: Language;
  readonly catalog: Catalog;
  readonly limits: Limits;
}

/** The names that an expression can see. */
export interface Scope {
  readonly parent?: Scope;
  readonly block: Block;
  readonly relations: readonly Relation[];
  /** The columns that `using` and `natural` made one, by key. */
  readonly merged?: ReadonlyMap<string, Output>;
  /** The select list's aliases, by key. */
  readonly aliases?: ReadonlyMap<string, readonly Output[]>;
  /** The block's result, under the names that its `order by` knows. */
  readonly result?: readonly Output[];
  /** For the `order by` after a bracketed query: the select inside the brackets. */
  readonly inner?: Block;
}

export interface CteEntry {
  readonly node: Cte;
  readonly body: Body;
  readonly references: TableNode[];
  /** Resolves the body, the first time that it is called. */
  readonly resolve: () => void;
}

/** What surrounds a query: the enclosing scope, and the CTEs in sight. */
export interface Surroundings {
  readonly scope?: Scope;
  readonly cte: (name: string) => CteEntry | undefined;
}

/** The state of resolving one statement. */
export class Resolver {
  readonly analysis: Analysis = {
    refs: [],
    uses: [],
    writes: [],
    blocks: [],
    outputs: [],
    sites: new Map(),
    rowNames: [],
    exposed: [],
    sortKeys: new Set(),
    functions: new Map(),
    meanings: new Map(),
    joinColumns: [],
    bodies: new Map(),
    subqueries: [],
    compounds: [],
    openings: [],
    shadowing: [],
  };
  readonly catalog: Catalog;
  private spent = 0;
  private depth = 0;

  constructor(
    readonly sql: string,
    readonly setting: Setting,
  ) {
    this.catalog = setting.catalog;
  }

  has(feature: Feature): boolean {
    return this.setting.language.syntax.features.has(feature);
  }

  key(columnName: string): string {
    return this.catalog.naming.column(columnName);
  }

  block(parts: Pick<Block, 'select' | 'where' | 'lock' | 'tail' | 'named'> = {}): Block {
    const block: Block = { ...parts, relations: [], joins: [], aggregates: [], grouped: [], ordinals: false };
    this.analysis.blocks.push(block);
    return block;
  }

  /** Records that the columns behind an output are used. */
  touch(output: Output, role: Role, aggregate?: { readonly call: CallNode; readonly block: Block }): void {
    this.spend(1 + output.flows.length);
    for (const { ref, column, via, how } of output.flows) {
      const direct = via.length === 0 && how === 'same';
      this.analysis.uses.push({
        ref,
        column,
        role,
        direct,
        aggregate: aggregate?.block === ref.block ? aggregate.call : undefined,
      });
    }
  }

  /** The same columns, further from their stored value. */
  derive(flows: readonly Flow[], how: 'computed' | 'detached'): Flow[] {
    this.spend(flows.length);
    return flows.map((flow) => (flow.how === 'detached' || flow.how === how ? flow : { ...flow, how }));
  }

  /** Stars over CTEs that join each other double at every step, so the work itself is bounded. */
  spend(amount: number): void {
    const { limits } = this.setting;
    if ((this.spent += amount) > 2 * limits.columnUses) throw limitExceeded('columnUses', limits, 'uses of columns');
  }

  checkNesting(depth: number): void {
    const { limits } = this.setting;
    if (depth > limits.nesting) throw limitExceeded('nesting', limits, 'levels of nesting');
  }

  deeper<T>(resolve: () => T): T {
    this.checkNesting(this.depth++);
    const result = resolve();
    this.depth--;
    return result;
  }
}

export function emptyBody(): Body {
  return { outputs: [], branches: [], columnLists: [], starredIn: new Set(), rigid: false, read: false };
}

export function indexByName(
  resolver: Resolver,
  outputs: readonly Output[],
  index = new Map<string, Output[]>(),
): Map<string, Output[]> {
  for (const output of outputs) {
    if (output.name === undefined) continue;
    const key = resolver.key(output.name);
    const same = index.get(key);
    if (same) same.push(output);
    else index.set(key, [output]);
  }
  return index;
}
