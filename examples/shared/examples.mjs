import { UsageError } from './usage-error.mjs';

export const EXAMPLES = ['intranet', 'forum', 'social', 'conference', 'hospital', 'tracker'];

/** The people of an example's tour, and what they relate to, have to exist at every size. */
const SMALLEST = 10;
const LARGEST = 1_000_000;

/**
 * An example is its folder's `index.mjs`: a `title`, its `policies` file, the default `size`, `createTables(knex)`,
 * `fixture(size)`, the `identity` columns of a signed-in user, `routes(app, knex, estrela)`, and a `tour` for the page.
 * `board` is the folder of a page of its own, if it has one.
 */
export async function loadExample(name) {
  if (!EXAMPLES.includes(name))
    throw new UsageError(`There is no example "${name}". The examples are ${EXAMPLES.join(', ')}.`);
  return { name, ...(await import(`../${name}/index.mjs`)) };
}

/** Reads words such as `posts=8000`. */
export function readSize(example, words) {
  const size = { ...example.size };
  for (const word of words) {
    const [, key, value] = /^(\w+)=(\d+)$/.exec(word) ?? [];
    if (!Object.hasOwn(size, key) || value < SMALLEST || value > LARGEST) {
      const known = Object.entries(example.size).map((entry) => entry.join('='));
      throw new UsageError(
        `Cannot read the size "${word}". This example takes ${known.join(' ')}, each from ${SMALLEST} to ${LARGEST}.`,
      );
    }
    size[key] = Number(value);
  }
  return size;
}
