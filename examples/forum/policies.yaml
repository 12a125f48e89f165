# yaml-language-server: $schema=../../schemas/policies.schema.json
#
# A forum after Spirit, the Estrela paper's first case study.
version: 1

policies:
  - name: members-only
    description: Topics and the names of members are for signed-in users.
    fields: [topics.*, users.*]
    where: :user.id is not null

  - name: private-topics
    description: A private topic is for those who are invited to it.
    fields: [topics.*]
    where: not is_private or id in (select topic from invitations where member = :user.id)

  - name: comments-follow-topics
    description: Comments are read and written only in a topic that the user can see.
    actions: [read, insert]
    fields: [comments.*]
    where: topic in (select id from :readable(topics))

  - name: comment-as-oneself
    description: Members comment in their own name.
    actions: [insert]
    fields: [comments.*]
    where: author = :user.id
