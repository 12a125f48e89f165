# yaml-language-server: $schema=../../schemas/policy-tests.schema.json
version: 1

fixtures:
  users:
    - { id: 1, name: Ana }
    - { id: 2, name: Ben }
  topics:
    - { id: 1, title: Welcome, author: 1, is_private: false }
    - { id: 2, title: Moderation, author: 1, is_private: true }
  invitations: [{ member: 1, topic: 2 }]
  comments:
    - { id: 1, topic: 1, author: 1, body: Hello }
    - { id: 2, topic: 2, author: 1, body: Who to ban }

users:
  invited: { id: 1 }
  member: { id: 2 }

cases:
  - name: a visitor sees no topic
    sql: select title from topics
    rows: []

  - name: a member sees the public topics
    user: member
    sql: select title from topics
    rows: [{ title: Welcome }]

  - name: an invitation opens a private topic
    user: invited
    sql: select title from topics
    count: 2

  - name: the comments of a private topic are private too
    user: member
    sql: select body from comments
    rows: [{ body: Hello }]

  - name: a member comments on a public topic
    user: member
    sql: insert into comments (topic, author, body) values (1, 2, 'Hi')
    count: 1

  - name: a member cannot comment on a private topic
    user: member
    sql: insert into comments (topic, author, body) values (2, 2, 'Hi')
    refused: WRITE_DENIED

  - name: nobody comments in another's name
    user: member
    sql: insert into comments (topic, author, body) values (1, 1, 'Hi')
    refused: WRITE_DENIED

  - name: a visitor sees no member's name
    sql: select name from users
    rows: []
