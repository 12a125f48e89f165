import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';

export const root = fileURLToPath(new URL('../..', import.meta.url));

export const page = (path) => readFileSync(join(root, path), 'utf8');

/** The texts of a page's code blocks in this language. */
export const blocks = (path, language) =>
  [...page(path).matchAll(new RegExp(`\`\`\`${language}\\n([^]*?)\`\`\``, 'g'))].map(([, text]) => text);

/** The text of a page's first code block in this language. */
export const block = (path, language) => blocks(path, language)[0];

/** The code of the recipe under this heading. */
export const recipe = (title) => /```js\n([^]*?)```/.exec(page('docs/recipes.md').split(`\n## ${title}\n`)[1])[1];
