version: 1
policies:
  - { name: spaces, fields: [spaces.*], where: owner = :user.id }
  - { name: projects, fields: [projects.*], where: space in (select id from :readable(spaces)) }
  - { name: tasks, fields: [tasks.*], where: project in (select id from :readable(projects)) }
  - { name: comments, fields: [comments.*], where: task in (select id from :readable(tasks)) }

  - name: roles
    apis: [roles]
    fields: [tasks.*]
    anyOf:
      - when: { user.role: admin }
      - { when: { user.role: manager }, where: team = :user.id }
      - { when: { user.role: reviewer }, where: reviewer = :user.id }
      - where: author = :user.id
      - where: assignee = :user.id

  - { name: all-tasks, apis: [costs], fields: [tasks.*], allow: true }
  - { name: costs, apis: [costs], fields: [tasks.cost], where: author = :user.id, otherwise: null }
