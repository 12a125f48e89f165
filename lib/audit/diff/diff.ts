import type { Catalog } from '../../catalog/catalog';
import type { Table } from '../../catalog/table';
import { groupBy, unique } from '../../common/collections';
import type { Action } from '../../common/decision';
import type { Problem } from '../../common/errors';
import { bindRegistry, type BoundRegistry } from '../../policy/bind';
import type { Policy, Registry } from '../../policy/policy';
import { throwProblems } from '../../policy/registry';
import { type Access, accessOf, ACTIONS, levelOf } from '../access/access';
import { columnsToProbe, describeProbe, policiesOn, type Probe } from '../access/probes';
import { ambiguityNote, ambiguousTables, NO_DATABASE, sketchCatalog } from '../access/sketch';
import type { Change, Side } from './change';
import { type Edit, editsOf } from './edits';
import { Fingerprints } from './fingerprints';
import type { Unseen } from './handlers';
import { isRoute, type Reordering, reorderings } from './order';
import { extendsProbe, Statements } from './statements';
import { judge, type Verdict } from './verdict';

export interface Diff {
  readonly changes: readonly Change[];
  readonly edits: readonly Edit[];
  /** Access may have grown through any of these. */
  readonly unseen: readonly Unseen[];
  readonly functions: { readonly opened: readonly string[]; readonly closed: readonly string[] };
  /** The entries of `schemas` that one file has and the other lacks. They change which tables the policies name. */
  readonly schemas: readonly string[];
  readonly notes: readonly string[];
}

type Pair = readonly [before: BoundRegistry, after: BoundRegistry];

interface Finding {
  readonly verdict: Verdict;
  readonly probe: Probe;
  readonly apis: readonly string[];
  readonly before: Side;
  readonly after: Side;
}

interface Judging {
  readonly prints: Fingerprints;
  readonly orders: readonly Reordering[];
  /** Whether the table is known well enough to prove that something is closed. */
  readonly certain: boolean;
}

const ORDER: readonly Verdict[] = ['opened', 'changed', 'closed'];

/** What each column has gained and lost under each API. Either file may name what the database no longer has, or not yet. */
export function diffRegistries(before: Registry, after: Registry, database?: Catalog): Diff {
  const prints = new Fingerprints(before, after);
  const orders = reorderings(before, after, prints);
  const catalog = sketchCatalog([before, after], database);
  const ambiguous = database ? new Set<string>() : ambiguousTables(catalog);
  const isAmbiguous = (table: Table) => ambiguous.has(table.name.toLowerCase());
  const compare = (within: Catalog, tables: readonly Table[]): Change[] => {
    const problems: Problem[] = [];
    const pair: Pair = [bindRegistry(before, within, problems), bindRegistry(after, within, problems)];
    throwProblems(problems);
    return tables.flatMap((table) =>
      ACTIONS.flatMap((action) => compareTable(pair, table, action, { prints, orders, certain: !isAmbiguous(table) })),
    );
  };
  const changes = compare(catalog, catalog.tables);
  if (ambiguous.size > 0) {
    const loose = sketchCatalog([before, after], 'loose');
    changes.push(...compare(loose, loose.tables.filter(isAmbiguous)));
  }
  const only = (a: Registry, b: Registry) => [...a.functions].filter((name) => !b.functions.has(name));
  const sorted = [...new Map(changes.map((change) => [JSON.stringify(change), change])).values()].sort(
    (a, b) => ORDER.indexOf(a.verdict) - ORDER.indexOf(b.verdict),
  );
  const { unseen } = prints.handlers;
  return {
    changes: sorted,
    edits: editsOf(before, after, prints, sorted, orders),
    unseen,
    schemas: unique([...before.schemas, ...after.schemas]).filter(
      (name) => before.schemas.includes(name) !== after.schemas.includes(name),
    ),
    functions: { opened: only(after, before), closed: only(before, after) },
    notes: [
      ...(database ? [] : [NO_DATABASE]),
      ...ambiguityNote(ambiguous),
      ...prints.handlers.notes,
      ...unseen.map(({ reason }) => reason),
    ],
  };
}

function compareTable(pair: Pair, table: Table, action: Action, { prints, orders, certain }: Judging): Change[] {
  const policies = policiesOn(pair, table).filter(({ policy }) => policy.actions.includes(action));
  if (policies.length === 0) return [];
  const columns = columnsToProbe(pair, table);
  const isMoved = ({ policy }: { policy: Policy }) => orders.some(({ after }) => after.includes(policy));
  const statements = new Statements(table, columns, policies, action);
  const terms = new Map(policies.map((bound) => [bound, prints.whole(bound.policy)]));
  const termsUnder = (registry: BoundRegistry, apis: readonly string[]) =>
    registry
      .naming(table)
      .filter(({ policy }) => policy.apis?.some((api) => apis.includes(api)) ?? true)
      .flatMap((bound) =>
        terms.has(bound) ? `${bound.policy.apis ? 'api' : 'general'} ${terms.get(bound) ?? ''}` : [],
      )
      .join('\n');
  const findUnder = (apis: readonly string[], known: readonly Finding[] = []): Finding[] => {
    // Most edits touch few APIs, and a large file has thousands of pairs of them.
    if (!policies.some(isMoved) && termsUnder(pair[0], apis) === termsUnder(pair[1], apis)) return [];
    const found: Finding[] = [];
    const handled = action === 'read' && isHandled(pair[1], apis, table);
    for (const probe of statements.probes) {
      const [before, after] = [accessOf(pair[0], action, apis, probe), accessOf(pair[1], action, apis, probe)];
      if (probe.aggregates && !fits(before) && !fits(after)) continue;
      const judged = judge(before, after, prints, {
        reordered: [...after.restrictions, ...after.defaults.map(({ applied }) => applied.bound)].some(isMoved),
        handled,
      });
      const verdict = judged === 'closed' && !(certain && statements.complete) ? 'changed' : judged;
      const says = (each: Finding) => each.verdict === verdict && extendsProbe(probe, each.probe);
      if (verdict && !found.some(says) && !known.some(says))
        found.push({ verdict, probe, apis, before: sideOf(before), after: sideOf(after) });
    }
    return found;
  };

  const apis = unique(policies.flatMap(({ policy }) => policy.apis ?? []));
  const own = new Map(apis.map((api) => [api, findUnder([api])]));
  // A named route answers to its name and its pattern, and the files do not say which name goes with which pattern.
  const routes = apis.filter(isRoute);
  const doubles = apis
    .filter((api) => !routes.includes(api))
    .flatMap((name) => routes.map((route) => [name, route]))
    .flatMap((both) =>
      findUnder(
        both,
        both.flatMap((api) => own.get(api) ?? []),
      ),
    )
    .filter((finding) => finding.verdict !== 'closed');
  const label = (each: Table) => pair[0].catalog.label(each);
  return gather([...findUnder([]), ...[...own.values()].flat(), ...doubles], label).map((change) => ({
    ...change,
    action,
    table: label(table),
    everyColumn: columns.every(({ name }) => change.columns.includes(name)),
    everyApi: [null, ...apis].every((api) => change.apis.includes(api)),
  }));
}

/** One entry for all the APIs, and then all the columns, of which the same can be said. */
function gather(findings: readonly Finding[], label: (table: Table) => string) {
  const flat = findings.map(({ verdict, probe, apis, before, after }) => ({
    what: { verdict, when: describeProbe(probe, label), before, after },
    columns: columnsOf(probe),
    apis: [apis.length === 0 ? null : apis.join(' + ')],
  }));
  type Entry = (typeof flat)[number];
  const merge = (entries: readonly Entry[], same: 'columns' | 'apis'): Entry[] =>
    [...groupBy(entries, (entry) => JSON.stringify([entry.what, entry[same]])).values()].flatMap((group) =>
      group.slice(0, 1).map(({ what }) => ({
        what,
        columns: unique(group.flatMap((entry) => entry.columns)),
        apis: unique(group.flatMap((entry) => entry.apis)),
      })),
    );
  return merge(merge(flat, 'columns'), 'apis').map(({ what, ...where }) => ({ ...what, ...where }));
}

function columnsOf({ table, column, aggregates, beside }: Probe): (string | null)[] {
  const fields = aggregates ? [...aggregates, ...beside.filter((field) => field.table === table)] : [{ column }];
  return unique(fields.map((field) => field.column?.name ?? null));
}

function isHandled(registry: BoundRegistry, apis: readonly string[], table: Table): boolean {
  return registry
    .naming(table)
    .some(
      ({ policy: { phase, body, apis: own } }) =>
        phase === 'post' && body.kind === 'handler' && (own?.some((api) => apis.includes(api)) ?? true),
    );
}

function fits({ applied }: Access): boolean {
  return applied.some(({ bound }) => bound.policy.trigger.kind === 'aggregate');
}

function sideOf(access: Access): Side {
  return { level: levelOf(access), policies: unique(access.applied.map(({ bound }) => bound.policy.name)) };
}
