import { HttpError } from './input.mjs';

/** A hidden row and a missing one look the same to a route, and so to its client. */
export function found(row, what) {
  if (row === undefined) throw new HttpError(404, `There is no ${what} that you may see.`);
  return row;
}

/** An update or a delete passes over the rows that the policies keep from it, and does not fail. */
export function changed(count, what) {
  if (count === 0) throw new HttpError(403, `There is no ${what} that you may change.`);
}

export function unknownRoute(req) {
  throw new HttpError(404, `There is no route ${req.method} ${req.path}.`);
}

/** Any other refusal of Estrela's, such as a statement that it cannot read, is the application's fault: a 500. */
export function answerError(error, req, res, next) {
  if (res.headersSent) return next(error);
  if (error.code === 'WRITE_DENIED') return res.status(403).json({ error: error.message, code: error.code });
  if (error.type === 'entity.parse.failed') return res.status(400).json({ error: 'The body is not a JSON object.' });
  if (error.expose || error instanceof URIError) return res.status(error.status ?? 400).json({ error: error.message });
  console.error(error);
  res.status(500).json({ error: "Something went wrong. The server's output says what." });
}
