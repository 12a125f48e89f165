import type { Column } from '../../catalog/table';
import type { Brackets } from '../dialect';

/** Those of a language may take `i` for `j`, or `aa` for `å`. */
const IGNORES_CASE =
  /^(utf8(mb[34])?_(general|unicode|unicode_520|0900_ai|uca1400_ai)|latin1_swedish|ascii_general)_ci$/;
const MINDS_CASE = /^(binary|\w+_bin)$/;
/** Every collation above tells these apart, but for their case. Trailing spaces may or may not count. */
const PLAIN = /^[\w./:@{} -]*[\w./:@{}-]$/;

/** Whether two bound texts are equal under a connection's collation, where that is certain. */
export function sameTextUnder(collation: string): (a: string, b: string) => boolean | undefined {
  return (a, b) => {
    // Under `EMPTY_STRING_IS_NULL` an empty text equals nothing.
    if (a === b && a !== '') return true;
    if (!PLAIN.test(a) || !PLAIN.test(b)) return undefined;
    return IGNORES_CASE.test(collation)
      ? a.toLowerCase() === b.toLowerCase()
      : MINDS_CASE.test(collation)
        ? false
        : undefined;
  };
}

export function asColumn({ type, collation }: Column): Brackets | undefined {
  if (type === 'uuid') return ['cast(', ' as uuid)'];
  if (type !== 'text') return ['cast(', ' as signed)'];
  const charset = /^([a-z\d]+)_\w+$/.exec(collation ?? '')?.[1];
  return charset === undefined ? undefined : ['convert(', ` using ${charset}) collate ${collation ?? ''}`];
}
