import type { Syntax } from './syntax';

/** All that reading a statement needs to know of an engine. */
export interface Language {
  readonly syntax: Syntax;
  readonly functions: {
    /** The built-in functions that read nothing but their arguments. */
    readonly allowed: ReadonlySet<string>;
    readonly aggregates: ReadonlySet<string>;
    /** Those whose value can differ from call to call within a statement. */
    readonly volatile: ReadonlySet<string>;
    /** The columns of table functions. Any other has one column, named like the function or its alias. */
    readonly columns: Readonly<Record<string, readonly string[]>>;
    /** The schema by which built-in functions may be qualified. */
    readonly schema?: string;
  };
  /** What cannot raise an error, whatever the row. Everything else is taken to be able to. */
  readonly harmless: {
    readonly operators: ReadonlySet<string>;
    readonly functions: ReadonlySet<string>;
    /** A scalar subquery with several rows gives its first, and no error. */
    readonly scalarSubqueries: boolean;
    /** Whole numbers are computed with 64 bits, whatever their types. */
    readonly wideArithmetic: boolean;
    /** False where a write turns every warning, as that of a lossy comparison, into an error that prints the value. */
    readonly warningsInWrites: boolean;
    /**
     * The operators that match text against a pattern, and fail only by the pattern's fault. The two texts stand around a
     * pattern, and raise the error that it would.
     */
    readonly patterns: Readonly<Record<string, readonly [before: string, after: string]>>;
  };
}
