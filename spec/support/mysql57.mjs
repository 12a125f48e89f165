/** The tests that are skipped on MySQL 5.7, by parts of their titles, under the reason. */
const SKIPPED = {
  'It has no CTEs or windows': [
    'masks with c ',
    'defaults leave the rows of an insert',
    "defaults have their column's type",
    'for an absent row: with w as',
    "cannot be captured by the statement's names",
    'finds a column in a window',
    'finds a column in a CTE',
    'select avg(salary) over () from payroll',
  ],
  'It has no "returning"': [
    'returning shows only the rows that may be read',
    'returning is masked, and a handler that fails undoes the write',
    'nor through a stream or returning',
    'is not seen by conditions, and is by post handlers',
    'holds in what a write reads and returns',
    'does not return whose row has a value that the user may not read',
  ],
  'It has no "rename column", cast to "integer" or sequence tables': [
    'stops everything while a policy names a column that is gone',
    'is seen by the refresh, though no statement uses its table',
    'is not converted for owner = cast(:user.x as integer)',
    'cut no check and no catalog short under sql_select_limit',
  ],
  'Without the TRIGGER privilege, a table is taken to have a trigger': [
    'on a table that it may only insert into writes rows that',
  ],
  'It rejects the statement without Estrela too': ['shows a subquery on the written table the rows as they were'],
  'A checked "insert … select" that gives its keys is refused': ['fill an insert (id, org_id) select'],
  'It is a known fault there, which docs/writes.md states': [
    'of type float keeps its type',
    'of type time keeps its type',
    'of type bit(8) keeps its type',
    'a virtual column that fails on a hidden row raises no error as it is read',
    'raise no error on a hidden row, wherever an expression stands',
    'raise no error on a stored value or a hidden row, wherever an expression stands',
  ],
};

export function isSkippedOn57(title) {
  return (
    title.includes(' on mysql57 ') && Object.values(SKIPPED).some((parts) => parts.some((part) => title.includes(part)))
  );
}
