import { now } from '../common/clock';
import type { Decision } from '../common/decision';
import { EstrelaError } from '../common/errors';
import type { Options } from '../common/options';
import { AmbientContext } from '../context/ambient';
import { requireContext } from '../context/context';
import type { Dialect } from '../dialects/dialect';
import { requireSendable } from '../plan/statement';
import { throwProblems } from '../policy/registry';
import { controlOf } from '../sql/transaction-control';
import { Catalogs } from './catalogs';
import type { Pool } from './connection';
import { decisionOf, unrestrictedDecision } from './decision';
import { DecisionEmitter } from './decision-emitter';
import { bind, type Instance, type Request } from './execution';
import { findPlanner } from './find-planner';
import { LoadedPolicies } from './loaded-policies';
import { type Asking, planLookup } from './permitted';
import { prepare } from './prepare';
import { runStatement } from './run-statement';
import { streamStatement } from './stream-statement';

/** Where every statement of a protected instance arrives, and is sent on to be checked or passed untouched. */
export class Enforcer implements Instance {
  readonly ambient: AmbientContext;
  readonly catalogs: Catalogs;
  readonly decisions: DecisionEmitter;
  policies: LoadedPolicies;
  private warnedLate = false;

  constructor(
    readonly options: Options,
    readonly dialect: Dialect,
    private readonly pool: Pool,
    readonly warn: (message: string) => void,
  ) {
    this.policies = new LoadedPolicies(options, dialect);
    this.ambient = new AmbientContext(options.context === 'ambient');
    this.catalogs = new Catalogs(pool, options.limits);
    this.decisions = new DecisionEmitter(warn);
  }

  /** Reads the handlers and the catalog afresh, and throws unless the policies fit them. */
  async load(policies: LoadedPolicies): Promise<void> {
    await policies.loadHandlers();
    const planner = await this.pool.withConnection(async (connection) => {
      this.catalogs.expire();
      return findPlanner({ instance: this, policies, connection, startedAt: now() }, []);
    });
    throwProblems(planner.problems);
  }

  /** Each of these releases the request's connection. */
  query<Response>(request: Request<Response>): Promise<Response> {
    this.warnIfLate(request);
    return this.passes(request) ? this.pass(request) : runStatement(request);
  }

  async stream(request: Request): Promise<void> {
    const { connection, statement } = request;
    this.warnIfLate(request);
    if (!this.isUnchecked(request)) return streamStatement(request);
    try {
      await this.announceUnchecked(request);
      const pump = await connection.stream(statement, false);
      this.observe(request);
      connection.release();
      await pump();
    } finally {
      connection.release();
    }
  }

  /** Those of the keys whose rows the action would reach, in their order. */
  async permitted(given: Request, asking: Asking): Promise<unknown[]> {
    if (this.options.mode === 'enforce') requireContext(given.context);
    const { statement, question, numbers } = await planLookup(given, asking);
    if (numbers.length === 0) return [];
    const request = { ...given, statement, question };
    const { connection } = request;
    this.warnIfLate(request);
    if (this.isUnchecked(request)) {
      await this.announceUnchecked(request);
      await connection.send(statement);
    } else await runStatement(request);
    const found = new Set(connection.result.rows.flatMap((row) => Object.values(row).map(Number)));
    return asking.keys.filter((_, index) => found.has(numbers[index] ?? NaN));
  }

  /** The decision on a statement that is not run. */
  async decide(request: Request, purpose: 'explain' | 'shadow'): Promise<Decision> {
    const outcome = await prepare(request, purpose);
    try {
      requireContext(request.context);
      if (!outcome.plan) throw outcome.error;
      bind(outcome);
      outcome.plan.write?.checkFor(outcome.values);
      const checks = purpose === 'explain' ? outcome.plan.write?.describeChecks(outcome.values) : undefined;
      return { ...decisionOf(outcome), ...(checks?.length ? { checks } : {}) };
    } catch (error) {
      if (purpose === 'explain' && !(error instanceof EstrelaError)) throw error;
      return decisionOf(outcome, error);
    }
  }

  private isUnchecked({ context }: Request): boolean {
    return context.kind === 'unrestricted' || this.options.mode === 'shadow';
  }

  /** Knex itself refuses an empty statement. */
  private passes(request: Request): boolean {
    const { sql } = request.statement;
    return this.isUnchecked(request) || sql === '' || controlOf(sql) !== undefined || this.isIntrospection(request);
  }

  /** Only Knex's own `columnInfo`, `hasTable` and `hasColumn` count, so the same text in `raw` is refused. */
  private isIntrospection({ origin, context, statement: { sql, bindings } }: Request): boolean {
    if (origin !== 'schema method' || context.kind === 'none' || !this.dialect.introspection.test(sql)) return false;
    return bindings.every((value) => typeof value === 'string' || value === undefined);
  }

  private async pass<Response>(request: Request<Response>): Promise<Response> {
    const { connection, statement } = request;
    const [control, introspection] = [controlOf(statement.sql), this.isIntrospection(request)];
    try {
      if (!this.isUnchecked(request)) connection.requireSafeOptions();
      if (!this.isUnchecked(request) && introspection) await requirePlainNames(request);
      if (this.decisions.wanted && !control && statement.sql !== '') await this.announceUnchecked(request);
      try {
        await connection.sendUntouched();
      } finally {
        if (!introspection) this.observe(request);
      }
      return connection.response;
    } finally {
      connection.release();
    }
  }

  private observe({ connection: { session }, statement: { sql } }: Request): void {
    if (session.observe(sql)) this.catalogs.expire();
  }

  private async announceUnchecked(request: Request): Promise<void> {
    const { context } = request;
    if (!this.decisions.wanted) return;
    if (context.kind === 'unrestricted') this.decisions.emit(unrestrictedDecision(request, context.reason));
    else if (!this.isIntrospection(request)) this.decisions.emit(await this.decide(request, 'shadow'));
  }

  private warnIfLate({ context, statement }: Request): void {
    if (context.kind !== 'user' || !context.late || this.warnedLate || controlOf(statement.sql)) return;
    this.warnedLate = true;
    this.warn(
      'A statement ran in the context of a request whose response had ended. If it came through a shared queue or cache, it may have run as the wrong user. Use estrela.bound() or estrela.bind() for such work, and set afterResponse: "refuse". Further ones show only in their decisions, as "late".',
    );
  }
}

/** The names that the application asks about may come from a client, and MySQL drivers write them into the text. */
async function requirePlainNames({ connection: { session, askCatalog }, statement }: Request): Promise<void> {
  const engine = session.engine ?? (await session.readSettings(askCatalog));
  requireSendable(statement, engine);
  if (engine.capabilities.has('literal-backslashes') && statement.bindings.some((name) => String(name).includes("'")))
    throw new EstrelaError(
      'UNSUPPORTED_SQL',
      'Under NO_BACKSLASH_ESCAPES a name with a quote cannot be looked up. Use estrela.unrestricted().',
    );
}
