import { EstrelaError, printable } from '../common/errors';

/** SQL that is not understood. */
export class Unsupported extends EstrelaError {
  constructor(
    readonly construct: string,
    offset: number,
    readonly advice = 'Rewrite the statement, or run it under estrela.unrestricted().',
  ) {
    super('UNSUPPORTED_SQL', printable(`Cannot check ${construct} at position ${offset + 1}. ${advice}`), {
      position: offset + 1,
    });
  }
}

/** A table as a statement names it. */
export interface TableName {
  readonly schema?: string;
  readonly name: string;
}

/** A name that the catalog lacks. It may have been added since. */
export class UnknownName extends Unsupported {
  /** The tables that a fresh look might find it in, or find. */
  declare readonly tables: TableName[];

  constructor(construct: string, offset: number, suggestion: string, table?: TableName) {
    super(construct, offset, `The database's catalog does not list it.${suggestion}`);
    // Not enumerable: an application may send the error on to its client.
    Object.defineProperty(this, 'tables', { value: table ? [table] : [] });
  }
}
