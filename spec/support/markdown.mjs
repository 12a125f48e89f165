import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';

export const root = fileURLToPath(new URL('../..', import.meta.url));

export const page = (path) => readFileSync(join(root, path), 'utf8');

/** The text of a page's first code block in this language. */
export const block = (path, language) => new RegExp(`\`\`\`${language}\\n([^]*?)\`\`\``).exec(page(path))[1];
