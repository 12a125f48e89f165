# yaml-language-server: $schema=../../schemas/policies.schema.json
#
# A project tracker that several organisations share. Its routes hold no access checks.
version: 1

conditions:
  # With the organisation in it, the lookup stays on one shard where the tables are sharded.
  member_of(project): :project in (select project_id from members where org_id = :user.org_id and user_id = :user.id)

policies:
  - name: organisation
    description: Nothing crosses an organisation, and a new row points only at what its author can see.
    always: true
    fields: ['*']
    except: [orgs, estrela_example] # The second only marks the database as this example's.
    where: org_id = :user.org_id
    defaults: { org_id: ':user.org_id' }
    references: readable

  - name: own-organisation
    description: Everyone sees their own organisation.
    fields: [orgs.*]
    where: id = :user.org_id

  - name: colleagues
    description: Everyone sees their colleagues.
    fields: [users.*]
    allow: true

  # Projects

  - name: projects
    description: Who sees a project.
    fields: [projects.*]
    anyOf:
      - description: admins and finance
        when: { user.role: [admin, finance] }
      - description: anyone, if public
        where: is_public
      - description: members of the project
        where: :member_of(id)

  - name: run-projects
    description: Who changes a project.
    actions: [update]
    fields: [projects.*]
    anyOf:
      - description: admins
        when: { user.role: admin }
      - description: its lead
        where: lead_id = :user.id

  - name: budgets
    description: A budget is for those who run the project, and for finance.
    fields: [projects.budget]
    where: id in (select id from :updatable(projects))
    unless: { user.role: finance }
    otherwise: null

  - name: teams-follow-projects
    description: Whoever sees a project sees its members.
    fields: [members.*]
    where: project_id in (select id from :readable(projects))

  # Tasks and comments

  - name: tasks-follow-projects
    description: Whoever sees a project sees its tasks, and may add one.
    actions: [read, insert]
    fields: [tasks.*]
    where: project_id in (select id from :readable(projects))

  - name: comments-follow-tasks
    description: Whoever sees a task sees its comments, and may add one.
    actions: [read, insert]
    fields: [comments.*]
    where: task_id in (select id from :readable(tasks))

  - name: own-name
    description: Tasks and comments are written in one's own name.
    always: true
    actions: [insert]
    fields: [tasks.*, comments.*]
    where: author_id = :user.id
    defaults: { author_id: ':user.id' }

  - name: edit-tasks
    description: Who changes or deletes a task.
    actions: [update, delete]
    fields: [tasks.*]
    anyOf:
      - description: its author
        where: author_id = :user.id
      - description: those who run the project
        where: project_id in (select id from :updatable(projects))

  - name: workflow
    description: A task is started before it is done, and then it is final. Its project and its author never change.
    always: true
    actions: [update]
    fields: [tasks.*]
    where: state <> 'done'
    check: >-
      project_id = :old.project_id and author_id = :old.author_id
      and (state in ('open', 'started') or (state = 'done' and :old.state = 'started'))

  - name: new-tasks-are-open
    description: A task starts as open.
    always: true
    actions: [insert]
    fields: [tasks.*]
    where: state = 'open'
    defaults: { state: "'open'" }
