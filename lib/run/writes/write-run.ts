import type { Row } from '../../catalog/reader';
import type { Engine } from '../../dialects/dialect';
import type { Reuse } from '../../plan/reuse';
import type { Template, Values } from '../../plan/template';
import type { Connection, Result, SendOptions } from '../connection';
import type { Execution } from '../execution';

/** What the steps of one checked write share. */
export class WriteRun {
  readonly connection: Connection;
  readonly engine: Engine;
  readonly values: Values;
  readonly reuse: Reuse;
  /** The application's statement has a `returning`. */
  readonly returns: boolean;

  constructor(
    { request, planner, selected, plan, values }: Execution,
    private readonly onError: SendOptions['onError'],
  ) {
    this.connection = request.connection;
    this.engine = planner.inputs.engine;
    this.values = values;
    this.reuse = plan.reuse;
    this.returns = selected.analysed.analysis.outputs.length > 0;
  }

  /** Sends what the application's statement has become. */
  async send(
    template: Template,
    { asRows, reuse, slots }: Pick<SendOptions, 'asRows' | 'reuse'> & Pick<Values, 'slots'> = {},
  ): Promise<Result> {
    await this.connection.send(template.render({ ...this.values, slots }), { asRows, reuse, onError: this.onError });
    return this.connection.result;
  }

  ask(template: Template, more: Partial<Values> = {}): Promise<Row[]> {
    const { sql, bindings, native } = template.render({ ...this.values, ...more });
    return this.connection.ask(sql, bindings, native);
  }
}
