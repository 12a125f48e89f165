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

/** A name that the catalog lacks. A fresher catalog, or one that includes `schema`, may have it. */
export class UnknownName extends Unsupported {
  constructor(
    construct: string,
    offset: number,
    suggestion: string,
    readonly schema?: string,
  ) {
    super(construct, offset, `The database's catalog does not list it.${suggestion}`);
  }
}
