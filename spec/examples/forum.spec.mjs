import { expect } from 'chai';
import { loadExample } from '../../examples/shared/examples.mjs';
import { engines, onEach } from '../support/engines.mjs';
import { useExample } from './support.mjs';

const example = await loadExample('forum');
const { users, topics, invitations, comments } = example.fixture(example.size);
const [STRANGER, INVITED] = users;
const [PUBLIC, PRIVATE] = topics;

const listed = ({ id, title, author }) => ({ id, title, author: users[author - 1].name });

onEach(
  'the forum',
  (engine) => {
    const site = useExample(engine, example);

    it('shows no topics and no comments to the anonymous user', async () => {
      expect(await site.get(null, '/topics')).to.eql([]);
      expect(await site.status(null, 'GET', `/topics/${PUBLIC.id}`)).to.equal(404);
      expect(await site.get(null, `/topics/${PUBLIC.id}/comments`)).to.eql([]);
    });

    it('lists public topics for members, and private ones for those invited', async () => {
      expect(await site.get(STRANGER, '/topics')).to.eql(topics.filter((topic) => !topic.is_private).map(listed));
      const open = invitations.filter(({ member }) => member === INVITED.id).map(({ topic }) => topic);
      expect(open).to.include(PRIVATE.id);
      expect(await site.get(INVITED, '/topics')).to.eql(
        topics.filter((topic) => !topic.is_private || open.includes(topic.id)).map(listed),
      );
    });

    it('opens a private topic and its comments only to those invited', async () => {
      const path = `/topics/${PRIVATE.id}`;
      expect(await site.get(INVITED, path)).to.eql(listed(PRIVATE));
      expect(await site.get(INVITED, `${path}/comments`)).to.eql(comments.filter(({ topic }) => topic === PRIVATE.id));
      expect(await site.status(STRANGER, 'GET', path)).to.equal(404);
      expect(await site.get(STRANGER, `${path}/comments`)).to.eql([]);
    });

    it('takes comments only in topics that the user can see', async () => {
      const post = (user, topic) => site.status(user, 'POST', `/topics/${topic.id}/comments`, { body: 'Hello' });
      expect([await post(null, PUBLIC), await post(STRANGER, PRIVATE)]).to.eql([403, 403]);
      expect([await post(STRANGER, PUBLIC), await post(INVITED, PRIVATE)]).to.eql([201, 201]);
      expect(await site.plain('comments').where({ body: 'Hello' }).select('topic', 'author').orderBy('id')).to.eql([
        { topic: PUBLIC.id, author: STRANGER.id },
        { topic: PRIVATE.id, author: INVITED.id },
      ]);
    });
  },
  engines,
);
