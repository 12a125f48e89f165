import { AsyncLocalStorage } from 'node:async_hooks';
import { readFileSync } from 'node:fs';
import { fileURLToPath } from 'node:url';
import express from 'express';
import { load } from 'js-yaml';

const PUBLIC = fileURLToPath(new URL('public', import.meta.url));

/**
 * The page that all examples share. A request with the header X-Demo-Explain is answered as `{ body, decisions }`.
 * Decisions spell the policies out, so a real application keeps them for its log.
 */
export function demoPage({ title, tour, policies, board }, estrela, findUser) {
  const entries = load(readFileSync(policies, 'utf8')).policies;
  const descriptions = Object.fromEntries(entries.map(({ name, description }) => [name, description]));
  const decisions = new AsyncLocalStorage();
  estrela.on('decision', (decision) => decisions.getStore()?.push(decision));

  const router = express.Router();
  const setHeaders = (res) => res.set('content-security-policy', "default-src 'self'");
  router.use(express.static(PUBLIC, { setHeaders }));
  if (board) router.use('/board', express.static(fileURLToPath(board), { setHeaders }));
  router.get('/tour.json', async (req, res) => {
    const people = await Promise.all(
      tour.people.map(async ({ id, part }) => ({ id, part, name: (await findUser(id))?.name })),
    );
    res.json({ ...tour, title, people, descriptions, hasBoard: board !== undefined });
  });
  router.use((req, res, next) => {
    if (!req.get('x-demo-explain')) return next();
    const made = [];
    const json = res.json.bind(res);
    res.json = (body) => json({ body, decisions: made });
    decisions.run(made, next);
  });
  return router;
}
