import type { Dialect } from '../dialects/dialect';
import { EstrelaError } from '../common/errors';
import type { Limits } from '../common/limits';
import { throwProblems } from '../policy/registry';
import type { Statement } from '../plan/statement';
import type { Channel, Result, ResultRow } from './connection';
import { isFresh, looksFresh } from './freshness';
import { type Eventually, HandlerCalls } from './handlers';
import { plainLayout, type Shape } from './post/layout';
import { isStaleName, type Planned, type PlanningOptions, planStatement } from './prepare';
import { postEvaluate } from './post/post-handlers';
import { withholdValues } from '../plan/writes/quoted-values';
import { compileStrip } from './post/row-code';
import type { Rulebook } from './loaded-policies';
import type { Snapshot } from '../plan/planner';
import type { Trace } from './decision';
import type { Verified } from '../plan/writes/rules';
import type { WritePlan } from '../plan/writes/write-plan';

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
  private calls!: HandlerCalls;
  /** What `begin` has got as far as. */
  private begun: Eventually<Planned> | undefined;

  constructor(
    private readonly rulebook: Rulebook,
    private readonly settings: Settings,
    private readonly channel: Channel,
    private readonly statement: Statement,
    private readonly trace: Trace,
  ) {}

  /** Does what can be done at once. Returns the statement to send if nothing is left to do after that; otherwise `run` goes on from here. */
  begin(): Statement | undefined {
    const { handlers, snapshots } = this.rulebook;
    const snapshot = snapshots.current(this.channel);
    if (!handlers || !snapshot) return undefined;
    this.use(snapshot);
    let planned: Eventually<Planned>;
    try {
      planned = this.begun = this.planOnce(true);
    } catch (error) {
      if (!isStaleName(error)) throw error;
      return undefined;
    }
    if (planned instanceof Promise) return undefined;
    const { post, watched, write } = planned.plan;
    const settled = !write || (!write.raises && !this.returns && !write.verifier(planned.values));
    return !post && !watched && settled ? this.render(planned) : undefined;
  }

  /** Plans the statement against a catalog that is fresh enough for it. `checksResult` says that the caller will look at the result's columns. */
  async plan(withHandlers: boolean, checksResult = false): Promise<Planned> {
    const { rulebook, channel } = this;
    if (!rulebook.handlers) await rulebook.loadHandlers();
    if (!this.begun) this.use(await rulebook.snapshots.obtain(channel));
    for (;;) {
      let planned: Planned;
      try {
        planned = await (this.takeBegun() ?? this.planOnce(withHandlers));
      } catch (error) {
        const name = isStaleName(error);
        if (name && (await this.refresh(name.schema))) continue;
        throw error;
      }
      if (this.isTrusted(planned, checksResult)) return planned;
      if ((await isFresh(this.snapshot, planned.plan, channel)) || !(await this.refresh())) return planned;
    }
  }

  async run(): Promise<void> {
    const { channel, trace } = this;
    try {
      for (;;) {
        const ready = this.begun && !(this.begun instanceof Promise) && this.isTrusted(this.begun, true);
        const planned = ready ? (this.takeBegun() as Planned) : await this.plan(true, true);
        const { plan } = planned;
        if (plan.post) channel.requireFlatRows();
        if (plan.write) {
          await this.write(planned, plan.write);
          return;
        }
        const result = await channel.send(this.render(planned));
        const fields = plan.watched?.inResult ? result.fields : undefined;
        if (fields && !looksFresh(this.snapshot, plan, trace.prepared?.reading.analysis.outputs ?? [], fields)) {
          if (await this.refresh()) continue;
          plan.fields = fields;
        }
        if (!plan.post) return;
        const rows = this.reshape(planned, result);
        result.setRows(rows instanceof Promise ? await rows : rows);
        return;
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
  reshape({ plan }: Planned, shape: Shape): Eventually<readonly ResultRow[]> {
    return plan.post ? postEvaluate(plan.post, this.calls, this.snapshot.engine.naming.column, shape) : shape.rows;
  }

  /** Learns from an error, and returns what to throw in its place. */
  failed(error: unknown): unknown {
    if (!(error instanceof Error) || error instanceof EstrelaError) return error;
    const { plan } = this.trace;
    if (this.settings.dialect.isSchemaError(error)) this.rulebook.snapshots.expire();
    if (plan) withholdValues(error, plan.unquotable);
    return plan?.write?.denials.translate(error) ?? error;
  }

  private async write(planned: Planned, { verifier, raises, vet, denials }: WritePlan): Promise<Result> {
    const { channel } = this;
    const { plan, values } = planned;
    const verify = verifier(values);
    const { returns } = this;
    const aborts = raises && this.snapshot.engine.capabilities.has('aborting-errors');
    const unverified = async (): Promise<Verified> => {
      const result = await channel.send(this.render(planned));
      // MariaDB answers with a count, and no rows, when it sees at once that a filter lets none through.
      if (returns && !plan.unchanged && result.rows.length === 0) result.setRows([]);
      return { result, rows: result.rows };
    };
    if (!verify && !aborts && !plan.post) return (await unverified()).result;
    if (returns) channel.requireFlatRows();
    if (verify ?? raises) await vet(channel);
    // Post handlers run before the commit, so that one that fails leaves nothing written.
    return channel.atomically(async () => {
      try {
        const { result, rows } = await (verify ?? unverified)(channel, values);
        if (!returns || !(verify ?? plan.post)) return result;
        const { fields, positional } = result;
        const reshaped = await this.reshape(planned, { rows, fields, positional });
        const stripped = !verify || plan.post?.widened;
        result.setRows(
          stripped ? reshaped : reshaped.map(compileStrip(plainLayout({ rows: reshaped, fields, positional }))),
        );
        return result;
      } catch (error) {
        throw denials.translate(error);
      }
    });
  }

  private get returns(): boolean {
    return this.trace.prepared?.reading.analysis.outputs.length !== 0;
  }

  private use(snapshot: Snapshot): void {
    this.snapshot = snapshot;
    this.calls = new HandlerCalls(
      this.rulebook.handlers ?? new Map(),
      this.channel,
      this.trace.subject,
      this.settings.limits.handlerTimeout,
    );
  }

  private takeBegun(): Eventually<Planned> | undefined {
    const { begun } = this;
    this.begun = undefined;
    return begun;
  }

  private planOnce(withHandlers: boolean): Eventually<Planned> {
    throwProblems(this.snapshot.problems);
    return planStatement(
      this.snapshot,
      this.statement,
      this.trace,
      this.channel,
      this.settings,
      withHandlers ? this.calls : undefined,
    );
  }

  /** Whether the plan can run without a look at the schema first. */
  private isTrusted({ plan: { watched } }: Planned, checksResult: boolean): boolean {
    return !watched || (checksResult && watched.inResult && !this.snapshot.engine.schemaVersion);
  }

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
