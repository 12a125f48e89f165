import type { Result, ResultRow } from '../run/connection';
import type { Driver } from './drivers';
import type { DriverConnection, QueryObject } from './internals';

/** The driver's answer, where Knex's `processResponse` will look for it. */
export class KnexResult implements Result {
  constructor(
    private readonly query: QueryObject,
    private readonly driver: Driver,
    private readonly connection: DriverConnection,
  ) {}

  get rows(): readonly ResultRow[] {
    return this.driver.rows(this.query);
  }

  get fields(): readonly string[] | undefined {
    return this.driver.fields(this.query);
  }

  get count(): number | undefined {
    return this.driver.count?.(this.query);
  }

  get header(): Result['header'] {
    return this.driver.header?.(this.query);
  }

  get positional(): boolean {
    return this.driver.shape(this.query.options, this.connection) === 'arrays';
  }

  setRows(rows: readonly ResultRow[]): void {
    this.driver.setRows(this.query, rows);
  }

  setCount(count: number, insertId: unknown): void {
    this.driver.setCount(this.query, count, insertId, this.connection);
  }
}
