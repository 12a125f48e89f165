import { fileOf } from './command.mjs';

/** A business application of 60 tables and 200 policies, shared by several organisations. */

const AREAS = {
  hr: 'employees salaries contracts leave_requests performance_reviews candidates interviews benefits timesheets departments',
  finance:
    'invoices invoice_lines payments refunds expenses budgets bank_accounts ledger_entries tax_filings subscriptions',
  sales: 'customers contacts leads opportunities quotes orders order_lines discounts campaigns territories',
  support: 'tickets ticket_comments attachments articles surveys escalations calls chats macros service_agreements',
  operations: 'products warehouses stock_movements shipments suppliers purchase_orders returns assets projects tasks',
  admin: 'users roles api_keys audit_events notifications webhooks settings countries currencies feedback',
};
const SHARED = ['countries', 'currencies', 'feedback'];
const COMMON = 'id integer primary key, org_id integer, owner_id integer, name text, status text, amount integer';
const TABLES = Object.entries(AREAS).flatMap(([area, names]) => names.split(' ').map((table) => ({ area, table })));
const OWNED = TABLES.filter(({ table }) => !SHARED.includes(table));

export const SCHEMA = TABLES.map(
  ({ table }) => `create table ${table} (${COMMON}, email text, notes text, created_at text, deleted_at text);`,
).join('\n');

const every = (step) => OWNED.filter((_, index) => index % step === 1);

const POLICIES = [
  {
    name: 'tenant',
    description: 'Nothing crosses an organisation.',
    always: true,
    fields: ['*'],
    except: SHARED,
    where: 'org_id = :user.org',
  },
  {
    name: 'not-deleted',
    description: 'Deleted records are for auditors.',
    always: true,
    actions: 'read',
    fields: ['employees.*', 'customers.*'],
    where: 'deleted_at is null',
    unless: { 'user.role': 'auditor' },
  },
  { name: 'reference-data', fields: ['countries.*', 'currencies.*'], allow: true },
  { name: 'feedback-form', apis: 'POST /feedback', actions: 'insert', fields: 'feedback.*', allow: true },
  { name: 'mean-pay', aggregate: 'avg(salaries.amount)', by: 'status', minGroupSize: 5, allow: true },
  { name: 'short-email', phase: 'post', fields: 'contacts.email', handler: './mask.mjs', filterable: true },
  ...OWNED.map(({ area, table }, index) => ({
    name: `read-${table}`,
    description: `Who sees ${table}.`,
    fields: `${table}.*`,
    ...(index % 4 === 0
      ? { allow: true }
      : { anyOf: [{ when: { 'user.role': [area, 'owner'] } }, { where: 'owner_id = :user.id' }] }),
  })),
  ...OWNED.map(({ area, table }, index) => ({
    name: `write-${table}`,
    description: `Owners keep their ${table} up to date.`,
    actions: ['insert', 'update', 'delete'].slice(0, 2 + (index % 2)),
    fields: `${table}.*`,
    where: 'owner_id = :user.id',
    unless: { 'user.role': area },
  })),
  ...every(2).map(({ table }) => ({
    name: `private-${table}`,
    fields: [`${table}.email`, `${table}.notes`],
    where: 'owner_id = :user.id',
    otherwise: null,
  })),
  ...Array.from({ length: 52 }, (_, index) => {
    const { area, table } = every(4)[index % 14];
    const way = ['export', 'search', 'dashboard', ':id/history/:revision/attachments'][Math.floor(index / 14)];
    return {
      name: `${table}-api-${index}`,
      apis: [`GET /api/v2/organisations/:organisation/${area}/${table}/${way}`],
      fields: [`${table}.name`, `${table}.amount`],
      ...(index % 3 === 0 ? { allow: true } : { where: "status = 'published'" }),
    };
  }),
];

export const PROJECT = { 'policies.yaml': fileOf(POLICIES), 'mask.mjs': 'export default (rows) => rows;' };
