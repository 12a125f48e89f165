import type { Writable } from 'node:stream';
import type { Announcer } from './decision-emitter';
import { type Context, currentContext } from '../context/context';
import type { Decision, Mode } from '../common/decision';
import type { Statement } from '../plan/statement';
import { Mediation, type Settings } from './run-statement';
import type { Rulebook } from './loaded-policies';
import { decisionOf, type Trace } from './decision';
import { EstrelaError } from '../common/errors';
import type { Subject } from '../policy/subject';
import { type Driver, vetOptions } from '../knex/drivers';
import { CHECKED, type Connection, type Outlet, type QueryObject } from '../knex/internals';
import { KnexChannel } from '../knex/knex-connection';
import { type Lane, laneOf } from '../knex/connection-queue';
import type { Lender } from '../knex/handler-knex';
import { controlOf, effectOf } from './unchecked-sql';
import { type Flow, openStream } from '../knex/stream/open-stream';

const NOBODY: Subject = { user: null, apis: [] };

export function usedInHandler(): EstrelaError {
  return new EstrelaError(
    'HANDLER_FAILED',
    'A handler used the protected Knex instance, which would wait for the connection that it holds. Use the "db" that it is given.',
  );
}

function subjectOf(context: Context | undefined): Subject {
  return context?.kind === 'user'
    ? context.subject()
    : context?.kind === 'unrestricted'
      ? subjectOf(context.outer)
      : NOBODY;
}

function requireContext(context: Context | undefined): void {
  if (context) return;
  const ways =
    'Add estrela.middleware() before the route, or wrap the call in estrela.runAs() or estrela.unrestricted() and await it there.';
  throw new EstrelaError('NO_CONTEXT', `The statement runs on behalf of nobody. ${ways}`);
}

/** Where every statement of a protected instance arrives, and is mediated, passed or refused. */
export class Gateway {
  /** Set once the client is wrapped. */
  lender!: Lender;

  constructor(
    public rulebook: Rulebook,
    readonly driver: Driver,
    readonly mode: Mode,
    private readonly settings: Settings,
    private readonly announcer: Announcer,
  ) {}

  get context(): Context | undefined {
    return currentContext(this);
  }

  channel(outlet: Outlet, connection: Connection, query: QueryObject): KnexChannel {
    return new KnexChannel(outlet, connection, query, this.driver, this.lender);
  }

  query(
    outlet: Outlet,
    connection: Connection,
    given: QueryObject | string,
    context: Context | undefined,
  ): Promise<QueryObject> {
    const query = typeof given === 'string' ? { sql: given } : given;
    if (context?.kind === 'handler') return Promise.reject(usedInHandler());
    if (typeof given === 'string' && controlOf(given) === 'rollback') return this.rollBack(outlet, connection, query);
    const channel = this.channel(outlet, connection, query);
    const turn = channel.lane.enter();
    return turn ? turn.then(() => this.inTurn(channel, query, context)) : this.inTurn(channel, query, context);
  }

  /** Never rejects: whatever goes wrong destroys the stream, so that its consumer hears of it. */
  async stream(
    outlet: Outlet,
    connection: Connection,
    query: QueryObject,
    target: Writable,
    options: unknown,
    context: Context | undefined,
  ): Promise<void> {
    const channel = this.channel(outlet, connection, query);
    const trace: Trace = { statement: query.sql, subject: NOBODY };
    const passes = this.runsUntouched(context);
    let mediation: Mediation | undefined;
    let failure: unknown;
    try {
      if (context?.kind === 'handler') throw usedInHandler();
      await channel.lane.enter();
      let pump;
      try {
        await channel.lane.drain?.();
        if (passes) await this.observe(channel, query, context);
        else mediation = this.mediation(channel, query, trace, context);
        pump = openStream(
          mediation ? await this.flowOf(mediation, channel) : { statement: statementOf(query) },
          channel,
          connection,
          this.driver,
          options,
        );
      } finally {
        channel.leaveLane();
      }
      await pump(target);
      target.end();
    } catch (error) {
      failure = mediation?.failed(error) ?? error;
      target.destroy(failure as Error);
    }
    if (!passes) this.announce(trace, failure);
  }

  /** The decision on a statement that is not run. Only `withHandlers` calls pre handlers. */
  async decide(
    channel: KnexChannel,
    query: QueryObject,
    context: Context | undefined,
    withHandlers: boolean,
  ): Promise<Decision> {
    const trace: Trace = { statement: query.sql, subject: NOBODY };
    try {
      // A statement that has lost its context still shows what it uses.
      const mediation = this.mediation(channel, query, trace, context ?? { kind: 'user', subject: () => NOBODY });
      const planned = await mediation.plan(withHandlers).finally(() => requireContext(context));
      mediation.render(planned);
      planned.plan.write?.verifier(planned.values);
      return decisionOf(trace, this.mode);
    } catch (error) {
      if (withHandlers && !(error instanceof EstrelaError)) throw error;
      return decisionOf(trace, this.mode, error);
    }
  }

  private runsUntouched(context: Context | undefined): boolean {
    return context?.kind === 'unrestricted' || this.mode === 'shadow';
  }

  /** Called with the lane held, which it leaves. */
  private inTurn(channel: KnexChannel, query: QueryObject, context: Context | undefined): Promise<QueryObject> {
    const untouched = this.runsUntouched(context);
    // Knex itself refuses an empty statement.
    if (untouched || query.sql === '' || controlOf(query.sql) || this.isIntrospection(query, context)) {
      const alone = untouched && !this.announcer.wanted && channel.mayGoAlone && effectOf(query.sql) === undefined;
      if (!alone) return this.pass(channel, query, context);
      try {
        return channel.pass(query);
      } catch (error) {
        return Promise.reject(error as Error);
      } finally {
        channel.lane.leave();
      }
    }
    return this.mediate(channel, query, context);
  }

  private mediate(channel: KnexChannel, query: QueryObject, context: Context | undefined): Promise<QueryObject> {
    const trace: Trace = { statement: query.sql, subject: NOBODY };
    const finish = (failure?: unknown): void => {
      channel.lane.leave();
      this.announce(trace, failure);
    };
    const fail = (error: unknown): Promise<never> => {
      finish(error);
      return Promise.reject(error as Error);
    };
    try {
      const mediation = this.mediation(channel, query, trace, context);
      const statement = mediation.begin();
      if (!statement || !channel.mayGoAlone) return mediation.run().then(() => (finish(), channel.answered), fail);
      const sent = channel.sendAlone(statement, (error) => mediation.failed(error));
      finish();
      return sent;
    } catch (error) {
      return fail(error);
    }
  }

  private async pass(channel: KnexChannel, query: QueryObject, context: Context | undefined): Promise<QueryObject> {
    const control = controlOf(query.sql);
    const untouched = this.runsUntouched(context);
    try {
      if (!untouched) vetOptions(this.driver, query.options);
      if (control === 'commit' || control === 'rollback') this.endTransaction(channel.lane);
      if (untouched && !control && query.sql !== '' && this.announcer.wanted)
        await this.observe(channel, query, context);
      return await channel.pass(query);
    } finally {
      if (!control && !this.isIntrospection(query, context)) this.forget(channel.lane, effectOf(query.sql));
      channel.lane.leave();
    }
  }

  private mediation(channel: KnexChannel, query: QueryObject, trace: Trace, context: Context | undefined): Mediation {
    requireContext(context);
    trace.subject = subjectOf(context);
    vetOptions(this.driver, query.options);
    // For SQLite Knex writes it as a delete, which a filter would quietly turn into a partial one.
    if (query.method === 'truncate')
      throw new EstrelaError(
        'UNSUPPORTED_SQL',
        'A truncate removes every row, hidden ones too. Use del(), or run it under estrela.unrestricted().',
      );
    return new Mediation(this.rulebook, this.settings, channel, statementOf(query), trace);
  }

  private async flowOf(mediation: Mediation, channel: KnexChannel): Promise<Flow> {
    const planned = await mediation.plan(true);
    const { plan } = planned;
    if (plan.write)
      throw new EstrelaError(
        'UNSUPPORTED_SQL',
        'A write cannot be streamed, as its rows would be out before it could be undone. Await it.',
      );
    if (plan.post) channel.requireFlatRows();
    return {
      statement: mediation.render(planned),
      reshape: plan.post && ((rows) => mediation.reshape(planned, { rows })),
    };
  }

  /** Announces a statement that is about to run untouched. */
  private async observe(channel: KnexChannel, query: QueryObject, context: Context | undefined): Promise<void> {
    if (!this.announcer.wanted) return;
    if (context?.kind === 'unrestricted') {
      let subject = NOBODY;
      try {
        subject = subjectOf(context);
      } catch {
        // This may be the very lookup that finds the user.
      }
      this.announcer.announce(decisionOf({ statement: query.sql, subject }, this.mode, undefined, context.reason));
    } else if (!this.isIntrospection(query, context)) {
      this.announcer.announce(await this.decide(channel, query, context, false));
    }
  }

  private announce(trace: Trace, failure: unknown): void {
    if (this.announcer.wanted) this.announcer.announce(decisionOf(trace, this.mode, failure));
  }

  /** Only Knex's own compilers give a statement an `output`, so the same text in `raw` is refused. */
  private isIntrospection(query: QueryObject, context: Context | undefined): boolean {
    if (!query.output || !context || !this.driver.dialect.introspection.test(query.sql)) return false;
    return (query.bindings ?? []).every((value) => typeof value === 'string' || value === undefined);
  }

  private async rollBack(outlet: Outlet, connection: Connection, query: QueryObject): Promise<QueryObject> {
    const lane = laneOf(connection);
    lane.rollbacks++;
    this.endTransaction(lane);
    if (lane.drain) await lane.drain();
    return outlet.query(connection, Object.assign(query, { [CHECKED]: true }));
  }

  private endTransaction(lane: Lane): void {
    lane.commits++;
    this.forget(lane, lane.unsettled);
    lane.unsettled = undefined;
  }

  private forget(lane: Lane, effect: Lane['unsettled']): void {
    if (!effect) return;
    lane.engine = undefined;
    if (lane.unsettled !== 'schema') lane.unsettled = effect;
    if (effect === 'schema') this.rulebook.snapshots.expire();
  }
}

function statementOf({ sql, bindings }: QueryObject): Statement {
  return { sql, bindings: bindings ?? [] };
}
