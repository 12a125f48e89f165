import { HttpError, id } from './input.mjs';

/**
 * FOR DEMONSTRATION ONLY: it believes whoever the X-Demo-User header names. A real application puts its own
 * authentication here. Without the header the user is anonymous.
 */
export function demoSignIn(findUser) {
  return async (req, res, next) => {
    const claimed = req.get('x-demo-user');
    if (claimed) {
      req.user = await findUser(id(claimed, 'X-Demo-User'));
      if (!req.user) throw new HttpError(401, `There is no user ${claimed}.`);
    }
    next();
  };
}
