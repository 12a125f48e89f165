import type { CatalogCache } from '../catalog/catalog-cache';
import type { Ask } from '../catalog/reader';
import { now } from '../common/clock';
import type { Dialect, Engine } from '../dialects/dialect';
import { controlOf, type TransactionControl } from '../sql/transaction-control';

type Change = 'settings' | 'schema';

/** What is known of one connection from statement to statement: its settings, and its transaction. */
export class Session {
  /** Missing until the settings have been read, and after a statement that is likely to have changed them. */
  engine: Engine | undefined;
  /** When they were read; 0 after a statement that could have changed them unseen, as through a view or a trigger. */
  settingsReadAt = 0;
  /** It errs towards true. */
  inTransaction: boolean;
  /** What its transaction has read of the catalog, where that is not for other connections to see. */
  ownCatalog: CatalogCache | undefined;
  /** What the end of the transaction may undo. */
  private uncommitted: Change | undefined;
  private changes = 0;

  constructor(
    readonly dialect: Dialect,
    inTransaction: boolean,
  ) {
    this.inTransaction = inTransaction;
  }

  /** Its transaction has run DDL. */
  get changedSchema(): boolean {
    return this.uncommitted === 'schema';
  }

  async readSettings(ask: Ask): Promise<Engine> {
    for (;;) {
      const [changes, started] = [this.changes, now()];
      const engine = await this.dialect.connect(ask);
      if (changes !== this.changes) continue;
      if (this.inTransaction && engine.signature !== this.engine?.signature) this.uncommitted ??= 'settings';
      this.settingsReadAt = started;
      return (this.engine = engine);
    }
  }

  /** Takes note of a statement that Estrela has not checked. True if it may have changed the schema. */
  observe(sql: string): boolean {
    const control = controlOf(sql);
    if (control) return this.observeControl(control);
    const change = changeOf(sql, this.dialect);
    this.settingsReadAt = 0;
    if (!change) return false;
    if (/(?:^|;)\s*(?:begin|start\s+transaction)\b/i.test(sql)) this.inTransaction = true;
    if (this.inTransaction && !this.changedSchema) this.uncommitted = change;
    this.forget(change);
    if (/(?:^|;)\s*(?:commit|rollback)(?:\s+work|\s+transaction)?\s*;?\s*$/i.test(sql)) this.observeControl('commit');
    return change === 'schema';
  }

  /** A handler is the policy's own code, so only what shows in the text of its lookups counts. */
  observeLookup(sql: string): void {
    if (changeOf(sql, this.dialect)) this.observe(sql);
  }

  private observeControl(control: TransactionControl): boolean {
    if (control === 'begin') this.inTransaction = true;
    if (control === 'begin' || control === 'other') return false;
    const { uncommitted } = this;
    if (uncommitted) this.forget(uncommitted);
    if (control !== 'rollback to') [this.inTransaction, this.uncommitted] = [false, undefined];
    this.ownCatalog = undefined;
    return uncommitted === 'schema';
  }

  private forget(change: Change): void {
    this.changes++;
    this.engine = undefined;
    if (change === 'schema') this.ownCatalog = undefined;
  }
}

/** Words that a bracket may follow at once without being a call. */
const KEYWORDS = /^(?:in|values|and|or|not|on|as|from|join|where|select|over|filter|using|conflict)$/;

/** What a statement may change of that which Estrela has cached. It errs towards more. */
function changeOf(sql: string, { functionsChangeSettings, language }: Dialect): Change | undefined {
  if (sql === '') return undefined;
  if (/;\s*\S/.test(sql)) return 'schema';
  if (/^\s*(?:set|use|reset|discard)\b/i.test(sql)) return 'settings';
  if (!/^[\s(]*(?:select|insert|update|delete|replace|with|values)\b/i.test(sql)) return 'schema';
  if (!functionsChangeSettings) return undefined;
  const isStored = (name: string) => !language.functions.allowed.has(name) && !KEYWORDS.test(name);
  for (const [, name = ''] of sql.matchAll(/(?<![\w$])([\w$]+"?)\(/g))
    if (isStored(name.toLowerCase())) return 'settings';
  return /set_config/i.test(sql) ? 'settings' : undefined;
}
