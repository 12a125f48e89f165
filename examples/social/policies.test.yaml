# yaml-language-server: $schema=../../schemas/policy-tests.schema.json
version: 1

fixtures:
  users:
    - { id: 1, name: Ana }
    - { id: 2, name: Ben }
    - { id: 3, name: Cai }
  follows: [{ follower: 1, followed: 2 }]
  posts:
    - { id: 1, author: 2, msg: Good morning }
    - { id: 2, author: 3, msg: Good night }

users:
  member: { id: 1 }

cases:
  - name: a visitor sees no profile
    sql: select name from users
    rows: []

  - name: a member sees the posts of those whom they follow
    user: member
    sql: select msg from posts
    rows: [{ msg: Good morning }]

  - name: a stranger's profile shows a hint
    user: member
    api: GET /profiles/:id
    sql: select msg from posts where author = 3
    rows: [{ msg: Follow user to see the posts }]

  - name: elsewhere there is no hint
    user: member
    sql: select msg from posts where author = 3
    rows: []

  - name: a member follows someone
    user: member
    sql: insert into follows (follower, followed) values (1, 3)
    count: 1

  - name: nobody makes another follow them
    user: member
    sql: insert into follows (follower, followed) values (3, 1)
    refused: WRITE_DENIED

  - name: nobody sees whom another follows
    user: { id: 2 }
    sql: select followed from follows
    rows: []

  - name: a member unfollows
    user: member
    sql: delete from follows where followed = 2
    count: 1
