import { expect } from 'chai';
import { loadExample } from '../../examples/shared/examples.mjs';
import { engines, onEach } from '../support/engines.mjs';
import { useExample } from './support.mjs';

const example = await loadExample('social');
const { users, posts } = example.fixture(example.size);
const [, , FOLLOWER, LONER, AUTHOR] = users;

const PLACEHOLDER = [{ id: null, author: null, msg: 'Follow user to see the posts' }];
const PROFILE = `/profiles/${AUTHOR.id}`;
const postsBy = (...authors) => posts.filter(({ author }) => authors.includes(author));

onEach(
  'the social network',
  (engine) => {
    const site = useExample(engine, example);

    it('lists only the posts of followed users, and never the placeholder', async () => {
      expect(await site.get(FOLLOWER, '/posts')).to.eql(postsBy(4, 5, 6)).and.not.be.empty;
      expect(await site.get(LONER, '/posts')).to.eql([]);
      expect(await site.get(null, '/posts')).to.eql([]);
    });

    it("shows a profile's posts to a follower, and the placeholder to anyone else", async () => {
      expect(await site.get(FOLLOWER, PROFILE)).to.eql({ profile: AUTHOR, posts: postsBy(AUTHOR.id) });
      expect(await site.get(LONER, PROFILE)).to.eql({ profile: AUTHOR, posts: PLACEHOLDER });
      expect(await site.get(null, PROFILE)).to.eql({ profile: null, posts: PLACEHOLDER });
    });

    it("follows and unfollows at once, and leaves other users' follows alone", async () => {
      const path = `/follows/${AUTHOR.id}`;
      expect([await site.status(LONER, 'PUT', path), await site.status(LONER, 'PUT', path)]).to.eql([200, 200]);
      expect(await site.get(LONER, '/posts')).to.eql(postsBy(AUTHOR.id));
      expect((await site.send(LONER, 'DELETE', path)).body).to.eql({ removed: 1 });
      expect(await site.get(LONER, '/posts')).to.eql([]);
      expect(await site.status(null, 'PUT', path)).to.equal(403);
      expect((await site.send(null, 'DELETE', path)).body).to.eql({ removed: 0 });
      expect(await site.plain('follows').where({ followed: AUTHOR.id }).pluck('follower')).to.eql([FOLLOWER.id]);
    });
  },
  engines,
);
