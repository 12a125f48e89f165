import type { Dialect } from '../dialects/dialect';
import { EstrelaError } from '../errors';
import type { Limits } from '../limits';
import { throwProblems } from '../policy/registry';
import type { Statement } from './bindings';
import type { Channel, Result, ResultRow } from './channel';
import { isFresh, looksFresh } from './freshness';
import { HandlerCalls } from './handlers';
import { Layout } from './layout';
import { isStaleName, type Planned, type PlanningOptions, planStatement } from './planner';
import { postEvaluate } from './post-eval';
import type { Rulebook } from './rulebook';
import type { Snapshot } from './snapshot';
import type { Trace } from './trace';
import type { Verified } from './write/rules';
import type { WritePlan } from './write/write-plan';

export interface Settings extends PlanningOptions {
  readonly dialect: Dialect;
  readonly limits: Limits;
}

/** Each schema that a statement is the first to name takes one. */
const MOST_ATTEMPTS = 32;

/** Takes one statement from its text to the rows that the application may have. */
export class Mediation {
  private snapshot!: Snapshot;
  private attempts = 0;

  constructor(
    private readonly rulebook: Rulebook,
    private readonly settings: Settings,
    private readonly channel: Channel,
    private readonly statement: Statement,
    private readonly trace: Trace,
  ) {}

  /** Plans the statement against a catalog that is fresh enough for it. `checksResult` says that the caller will look at the result's columns. */
  async plan(withHandlers: boolean, checksResult = false): Promise<Planned> {
    const { rulebook, channel } = this;
    const { snapshots } = rulebook;
    if (!rulebook.handlers) await rulebook.loadHandlers();
    this.snapshot = snapshots.current(channel) ?? (await snapshots.obtain(channel));
    for (;;) {
      const { snapshot } = this;
      throwProblems(snapshot.problems);
      let planned: Planned;
      try {
        const planning = planStatement(
          snapshot,
          this.statement,
          this.trace,
          channel,
          this.settings,
          withHandlers ? this.calls : undefined,
        );
        planned = planning instanceof Promise ? await planning : planning;
      } catch (error) {
        const name = isStaleName(error);
        if (name && (await this.refresh(name.schema))) continue;
        throw error;
      }
      const { watched } = planned.plan;
      if (!watched || (checksResult && watched.inResult && !snapshot.engine.schemaVersion)) return planned;
      if ((await isFresh(snapshot, planned.plan, channel)) || !(await this.refresh())) return planned;
    }
  }

  async run(): Promise<Result> {
    const { channel, trace } = this;
    try {
      for (;;) {
        const planned = await this.plan(true, true);
        const { plan } = planned;
        if (plan.post) channel.requireFlatRows();
        if (plan.write) return await this.write(planned, plan.write);
        const result = await channel.send(this.render(planned));
        const analysis = trace.prepared?.reading.analysis;
        if (
          plan.watched?.inResult &&
          result.fields &&
          analysis &&
          !looksFresh(this.snapshot, plan, analysis, result.fields)
        ) {
          if (await this.refresh()) continue;
          plan.fields = result.fields;
        }
        if (plan.post) result.setRows(await this.reshape(planned, result.rows, result.fields, result.positional));
        return result;
      }
    } catch (error) {
      throw this.failed(error);
    }
  }

  render({ plan, values }: Planned): Statement {
    return plan.unchanged && values.sources[0] === this.statement.bindings
      ? this.statement
      : plan.template.render(values);
  }

  /** Runs the post handlers over a result, or over one batch of a stream. */
  async reshape(
    { plan }: Planned,
    rows: readonly ResultRow[],
    fields?: readonly string[],
    positional?: boolean,
  ): Promise<readonly ResultRow[]> {
    return plan.post
      ? postEvaluate(plan.post, this.calls(), this.snapshot.engine.naming.column, rows, fields, positional)
      : rows;
  }

  /** Learns from an error, and returns what to throw in its place. */
  failed(error: unknown): unknown {
    if (!(error instanceof Error) || error instanceof EstrelaError) return error;
    const { code } = error as { code?: unknown };
    const { plan } = this.trace;
    if (this.settings.dialect.isSchemaError(error)) this.rulebook.snapshots.expire();
    // PostgreSQL prints the whole row that breaks a check or not-null constraint, unreadable columns and all.
    if (plan?.quotesRows && (code === '23502' || code === '23514')) Object.assign(error, { detail: undefined });
    return plan?.write?.denials.translate(error) ?? error;
  }

  private async write(planned: Planned, { verifier, aborts, denials }: WritePlan): Promise<Result> {
    const { channel } = this;
    const { plan, values } = planned;
    const verify = verifier(values);
    const returns = this.trace.prepared?.reading.analysis.outputs.length !== 0;
    const unverified = async (): Promise<Verified> => {
      const result = await channel.send(this.render(planned));
      // MariaDB answers with a count, and no rows, when it sees at once that a filter lets none through.
      if (returns && !plan.unchanged && result.rows.length === 0) result.setRows([]);
      return { result, rows: result.rows };
    };
    if (!verify && !aborts && !plan.post) return (await unverified()).result;
    if (returns) channel.requireFlatRows();
    // Post handlers run before the commit, so that one that fails leaves nothing written.
    return channel.atomically(async () => {
      try {
        const { result, rows } = await (verify ?? unverified)(channel, values);
        if (!returns || !(verify ?? plan.post)) return result;
        const reshaped = await this.reshape(planned, rows, result.fields, result.positional);
        const layout = new Layout([], (name) => name, reshaped[0], result.fields);
        const stripped = !verify || plan.post?.widened;
        result.setRows(stripped ? reshaped : reshaped.map((row) => layout.strip(row)));
        return result;
      } catch (error) {
        throw denials.translate(error);
      }
    });
  }

  private readonly calls = (): HandlerCalls =>
    new HandlerCalls(
      this.rulebook.handlers ?? new Map(),
      this.channel,
      this.trace.subject,
      this.settings.limits.handlerTimeout,
    );

  /** Whether reading the catalog again has changed it. */
  private async refresh(schema?: string): Promise<boolean> {
    const before = this.snapshot;
    this.snapshot = await this.rulebook.snapshots.refresh(this.channel, ...(schema === undefined ? [] : [schema]));
    if (this.snapshot === before) return false;
    if (++this.attempts < MOST_ATTEMPTS) return true;
    throw new EstrelaError(
      'UNSUPPORTED_SQL',
      'The schema kept changing while the statement was being checked. Run it again.',
    );
  }
}
