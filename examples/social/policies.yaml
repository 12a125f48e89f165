# yaml-language-server: $schema=../../schemas/policies.schema.json
#
# A social network after Vataxia, the Estrela paper's second case study.
version: 1

policies:
  - name: members-only
    description: Profiles are for signed-in users.
    fields: [users.*]
    where: :user.id is not null

  - name: followed-posts
    description: Users see the posts of those whom they follow.
    fields: [posts.*]
    where: author in (select followed from follows where follower = :user.id)

  - name: follow-to-see
    description: On a profile, and nowhere else, a hint stands in for an empty list of posts.
    phase: post
    apis: ['GET /profiles/:id']
    fields: [posts.*]
    masks: []
    handler: ./handlers.mjs#suggestFollowing

  - name: own-follows
    description: Users see and choose whom they follow.
    actions: [read, insert, delete]
    fields: [follows.*]
    where: follower = :user.id
