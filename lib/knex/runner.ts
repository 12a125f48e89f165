import { AsyncResource } from 'node:async_hooks';
import { finished } from 'node:stream';
import { now } from '../common/clock';
import type { AmbientContext } from '../context/ambient';
import {
  BOUND,
  type Builder,
  type Client,
  type DriverConnection,
  type QueryObject,
  type Runner,
  START,
  type Start,
} from './internals';

type RunnerClass = new (client: Client, builder: Builder) => Runner;

export function startOf(client: Client, ambient: AmbientContext): Start {
  return { context: ambient.forStatement(client.config[BOUND]), startedAt: now() };
}

/** A runner is made at the moment a builder is awaited or streamed, which is the moment whose context counts. */
export function guardedRunner(Base: RunnerClass, ambient: AmbientContext): RunnerClass {
  return class GuardedRunner extends Base {
    private readonly start: () => Start;

    constructor(client: Client, builder: Builder) {
      super(client, builder);
      const start = startOf(client, ambient);
      const given = () => start;
      this.start = given;
    }

    override query(query: QueryObject): Promise<unknown> {
      query[START] = this.start;
      return super.query(query);
    }

    override stream(...args: unknown[]): unknown {
      const { client } = this;
      const scope = new AsyncResource('estrela.stream');
      const stream: Client['stream'] = async (connection, query, sink, options) => {
        // Knex releases the connection when this settles and again when the stream closes, by when another may have it.
        sink.prependListener('close', () => (this.connection = undefined));
        if (sink.destroyed) return;
        // A driver emits rows in the context of whoever opened its socket, which is some other request.
        sink.emit = scope.bind(sink.emit.bind(sink));
        query[START] = this.start;
        await client.stream(connection, query, sink, options).catch((error: unknown) => sink.destroy(error as Error));
        if ('readableFlowing' in sink && sink.readableFlowing !== null)
          await new Promise((resolve) => finished(sink, resolve));
      };
      // Knex 3.1 does not look whether there still is a connection.
      const releaseConnection = (connection?: DriverConnection) => connection && client.releaseConnection(connection);
      this.client = Object.assign(Object.create(client) as Client, { stream, releaseConnection });
      return super.stream(...args);
    }
  };
}
