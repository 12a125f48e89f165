/** @type {import('knex-estrela').PostHandler} */
export const suggestFollowing = (rows) => (rows.length > 0 ? rows : [{ msg: 'Follow user to see the posts' }]);
