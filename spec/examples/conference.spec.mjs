import { expect } from 'chai';
import { loadExample } from '../../examples/shared/examples.mjs';
import { engines, onEach } from '../support/engines.mjs';
import { useExample } from './support.mjs';

const example = await loadExample('conference');
const { users, papers, authors, conflicts } = example.fixture(example.size);
const [CHAIR, MEMBER, AUTHOR] = users;

const papersOf = (user) => new Set(authors.filter(({ author }) => author === user.id).map(({ paper }) => paper));
const CONFLICTED = new Set(conflicts.filter(({ member }) => member === MEMBER.id).map(({ paper }) => paper));
const COUNTS = { submitted: 1000, accepted: papers.filter(({ decision }) => decision === 'accepted').length };
const WITHHELD = { submitted: null, accepted: null };

describe("the conference's fixture", () => {
  it("has the paper's sizes", () => {
    expect([users, users.filter(({ role }) => role === 'pc'), papers, authors].map((rows) => rows.length)).to.eql([
      1000, 25, 1000, 3000,
    ]);
  });
});

onEach(
  'the conference',
  (engine) => {
    const site = useExample(engine, example);

    for (const phase of ['submission', 'review', 'final']) {
      describe(`in the ${phase} phase`, () => {
        before(() => site.plain('conference').update({ phase }));

        const seenBy = (user, isVisible) => {
          const own = papersOf(user);
          return papers
            .filter(({ id }) => own.has(id) || isVisible(id))
            .map((paper) => (phase === 'final' && own.has(paper.id) ? paper : { ...paper, decision: null }));
        };

        it('shows all profiles to the chair and the committee, and others their own', async () => {
          for (const user of [CHAIR, MEMBER]) expect(await site.get(user, '/users')).to.eql(users);
          expect(await site.get(AUTHOR, '/users')).to.eql([AUTHOR]);
          expect(await site.get(null, '/users')).to.eql([]);
        });

        it('shows the chair every paper and decision', async () => {
          expect(await site.get(CHAIR, '/papers')).to.eql(papers);
        });

        it('shows the committee its own and unconflicted papers', async () => {
          expect(await site.get(MEMBER, '/papers'))
            .to.eql(seenBy(MEMBER, (id) => !CONFLICTED.has(id)))
            .and.have.length.below(papers.length);
        });

        it('shows authors their papers, with the decision only when it is final', async () => {
          expect(await site.get(AUTHOR, '/papers')).to.eql(seenBy(AUTHOR, () => false)).and.not.be.empty;
          expect(await site.get(null, '/papers')).to.eql([]);
        });

        it('releases the counts only when they are final, or to the chair', async () => {
          for (const user of [MEMBER, AUTHOR])
            expect(await site.get(user, '/statistics')).to.eql(phase === 'final' ? COUNTS : WITHHELD);
          expect(await site.get(CHAIR, '/statistics')).to.eql(COUNTS);
          expect(await site.get(null, '/statistics')).to.eql(WITHHELD);
        });

        it('takes a decision only from the chair, and only during the review', async () => {
          const [{ id, decision: before }] = papers;
          const decision = before === 'accepted' ? 'rejected' : 'accepted';
          const decide = (user) => site.status(user, 'PUT', `/papers/${id}/decision`, { decision });
          const paper = () => site.plain('papers').where({ id });
          for (const user of [MEMBER, AUTHOR, null]) expect(await decide(user)).to.equal(403);
          expect(await paper().pluck('decision')).to.eql([before]);
          expect(await decide(CHAIR)).to.equal(phase === 'review' ? 200 : 403);
          expect(await paper().pluck('decision')).to.eql([phase === 'review' ? decision : before]);
          await paper().update({ decision: before });
        });
      });
    }

    it('lets only the chair change the phase', async () => {
      await site.plain('conference').update({ phase: 'review' });
      for (const user of [MEMBER, AUTHOR, null])
        expect(await site.status(user, 'PUT', '/phase', { phase: 'final' })).to.equal(403);
      expect(await site.status(CHAIR, 'PUT', '/phase', { phase: 'party' })).to.equal(400);
      expect(await site.get(null, '/phase')).to.eql({ phase: 'review' });
      expect(await site.status(CHAIR, 'PUT', '/phase', { phase: 'final' })).to.equal(200);
      expect(await site.plain('conference').pluck('phase')).to.eql(['final']);
    });
  },
  engines,
);
