# yaml-language-server: $schema=../../schemas/policy-tests.schema.json
version: 1

fixtures:
  conference: [{ id: 1, phase: review }]
  users:
    - { id: 1, name: Ana, role: chair }
    - { id: 2, name: Ben, role: pc }
    - { id: 3, name: Cai, role: author }
  papers:
    - { id: 1, title: Fast joins, decision: accepted }
    - { id: 2, title: Slow joins, decision: rejected }
  authors: [{ author: 3, paper: 1 }]
  conflicts: [{ member: 2, paper: 1 }]

users:
  chair: { id: 1, role: chair }
  committee: { id: 2, role: pc }
  author: { id: 3, role: author }

x-final: &final
  conference: [{ id: 1, phase: final }]

cases:
  - name: an author sees only their own profile
    user: author
    sql: select name from users
    rows: [{ name: Cai }]

  - name: the committee does not see a paper with which it has a conflict
    user: committee
    sql: select title from papers
    rows: [{ title: Slow joins }]

  - name: during the review an author sees their paper without its decision
    user: author
    sql: select title, decision from papers
    rows: [{ title: Fast joins, decision: null }]

  - name: in the final phase an author sees the decision
    user: author
    fixtures: *final
    sql: select title, decision from papers
    rows: [{ title: Fast joins, decision: accepted }]

  - name: papers are not counted during the review
    user: author
    api: GET /statistics
    sql: select decision, count(*) as papers from papers group by decision
    rows: []

  - name: papers are counted in the final phase
    user: author
    api: GET /statistics
    fixtures: *final
    sql: select decision, count(*) as papers from papers group by decision
    rows: [{ decision: accepted, papers: 1 }, { decision: rejected, papers: 1 }]

  - name: anyone sees the phase
    sql: select phase from conference
    rows: [{ phase: review }]

  - name: the committee cannot change the phase
    user: committee
    sql: update conference set phase = 'final'
    count: 0

  - name: the chair decides during the review
    user: chair
    sql: update papers set decision = 'accepted' where id = 2
    count: 1

  - name: the chair cannot change a decision afterwards
    user: chair
    fixtures: *final
    sql: update papers set decision = 'accepted' where id = 2
    count: 0
