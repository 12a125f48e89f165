const GIVEN = 'Alma Bruno Chloe Diego Edith Farid Greta Hiro Ines Jonas Kavya Luca Mina Noel Olga Pablo'.split(' ');
const FAMILY = 'Reis Novak Okafor Lind Haddad Moreau Tanaka Silva Weber Quinn Rossi Iyer Berg'.split(' ');

export const nameOf = (id) => `${GIVEN[(id - 1) % GIVEN.length]} ${FAMILY[(id - 1) % FAMILY.length]}`;

/** Rows for the ids 1 to `count`. */
export const times = (count, make) => Array.from({ length: count }, (_, index) => make(index + 1));

/** Repeatable chance, from a Lehmer generator: the same size always gives the same data. */
export function dice(seed) {
  let state = seed;
  const between = (low, high) => low + ((state = (state * 48271) % 2147483647) % (high - low + 1));
  return {
    between,
    pick: (choices) => choices[between(0, choices.length - 1)],
    /** `count` different ids from 1 to `highest`, none of them `except`. */
    others(count, highest, except) {
      const ids = new Set();
      while (ids.size < count) {
        const id = between(1, highest);
        if (id !== except) ids.add(id);
      }
      return [...ids];
    },
  };
}
