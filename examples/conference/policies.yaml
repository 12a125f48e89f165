# yaml-language-server: $schema=../../schemas/policies.schema.json
#
# A conference system, the Estrela paper's third case study. "Row" refers to the paper's table of its policies.
# A user's role is chair, pc (the programme committee) or author. The phase is submission, review or final.
version: 1

policies:
  - name: profiles
    description: Row 1. Users see their own profile. The chair and the committee see everyone's.
    fields: [users.*]
    where: id = :user.id
    unless: { user.role: [chair, pc] }

  # Both of the next two let the chair through, which is row 2. A role that neither lists is held to both.

  - name: unconflicted-papers
    description: Rows 2 to 4. The committee sees its own papers, and the others unless it has a conflict with them.
    fields: [papers.*]
    where: >-
      id not in (select paper from conflicts where member = :user.id)
      or id in (select paper from authors where author = :user.id)
    unless: { user.role: [chair, author] }

  - name: own-papers
    description: Rows 2 and 4. Outside the committee, users see the papers that they co-authored.
    fields: [papers.*]
    where: id in (select paper from authors where author = :user.id)
    unless: { user.role: [chair, pc] }

  - name: sealed-decisions
    description: Row 5. The chair sees whether a paper is accepted. Its authors do so in the final phase.
    phase: post
    fields: [papers.decision]
    needs: [id]
    handler: ./handlers.mjs#sealDecisions
    unless: { user.role: chair }

  - name: paper-counts
    description: Row 6. In the final phase, users may count the submitted and the accepted papers. The chair always may.
    aggregate: [count(papers.*)]
    by: [papers.decision]
    where: :user.id is not null and exists (select 1 from conference where phase = 'final')
    unless: { user.role: chair }

  - name: count-by-decision
    description: Row 6. The statistics may group papers by their decision, which sealed-decisions would refuse.
    phase: post
    apis: [GET /statistics]
    fields: [papers.decision]
    allow: true

  - name: public-phase
    description: Anyone may see which phase the conference is in.
    fields: [conference.*]
    allow: true

  - name: chair-sets-phase
    description: Only the chair moves the conference to another phase.
    actions: [update]
    fields: [conference.phase]
    allow: false
    unless: { user.role: chair }

  - name: chair-decides
    description: Only the chair accepts or rejects a paper, and only during the review phase.
    actions: [update]
    fields: [papers.decision]
    where: :user.role = 'chair' and exists (select 1 from conference where phase = 'review')
