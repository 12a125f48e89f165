# yaml-language-server: $schema=../../schemas/policy-tests.schema.json
version: 1

tables:
  estrela_example: [name]
  projects: { lead_id: integer references users }

fixtures:
  orgs:
    - { id: 1, name: Bakery }
    - { id: 2, name: Foundry }
  users:
    - { id: 1, org_id: 1, name: Admin, role: admin }
    - { id: 2, org_id: 1, name: Lead, role: staff }
    - { id: 3, org_id: 1, name: Member, role: staff }
    - { id: 4, org_id: 1, name: Bystander, role: staff }
    - { id: 6, org_id: 2, name: Outsider, role: admin }
  projects:
    - { id: 1, org_id: 1, name: Website, is_public: true, lead_id: 1, budget: 100 }
    - { id: 2, org_id: 1, name: Move, is_public: false, lead_id: 2, budget: 200 }
    - { id: 3, org_id: 2, name: Furnace, is_public: true, lead_id: 6, budget: 300 }
  members:
    - { org_id: 1, user_id: 2, project_id: 2 }
    - { org_id: 1, user_id: 3, project_id: 2 }
  tasks:
    - { id: 1, org_id: 1, project_id: 1, author_id: 4, title: Logo, state: done }
    - { id: 2, org_id: 1, project_id: 2, author_id: 3, title: Boxes, state: open }
    - { id: 3, org_id: 1, project_id: 2, author_id: 2, title: Lease, state: started }
  comments:
    - { id: 1, org_id: 1, task_id: 1, author_id: 4, body: Nice }
    - { id: 2, org_id: 1, task_id: 2, author_id: 3, body: How many }

users:
  admin: { id: 1, org_id: 1, role: admin }
  lead: { id: 2, org_id: 1, role: staff }
  member: { id: 3, org_id: 1, role: staff }
  bystander: { id: 4, org_id: 1, role: staff }
  finance: { id: 5, org_id: 1, role: finance }
  outsider: { id: 6, org_id: 2, role: admin }

cases:
  - name: a visitor sees no project
    sql: select name from projects
    rows: []

  - name: an admin sees one organisation alone
    user: outsider
    sql: select o.name as org, p.name as project, u.name as person from orgs o, projects p, users u
    rows: [{ org: Foundry, project: Furnace, person: Outsider }]

  - name: a private project is for its members
    user: member
    sql: select name from projects
    rows: [{ name: Website }, { name: Move }]

  - name: its team, tasks and comments are private too
    user: bystander
    sql: select (select count(*) from members) as team, title, body from tasks join comments on task_id = tasks.id
    rows: [{ team: 0, title: Logo, body: Nice }]

  - name: a lead sees the budget of their own project alone
    user: lead
    sql: select name, budget from projects
    rows: [{ name: Website, budget: null }, { name: Move, budget: 200 }]

  - name: a masked budget cannot be guessed
    user: member
    sql: select name from projects where budget > 0
    rows: []

  - name: finance sees every budget
    user: finance
    sql: select budget from projects
    rows: [{ budget: 100 }, { budget: 200 }]

  - name: a member does not change the project
    user: member
    sql: update projects set budget = 1 where id = 2
    count: 0

  - name: a project cannot get a lead from another organisation
    user: admin
    sql: update projects set lead_id = 6 where id = 2
    refused: WRITE_DENIED

  - name: a new task gets its organisation, author and state
    user: member
    sql: insert into tasks (project_id, title) values (2, 'Van') returning org_id, author_id, state
    rows: [{ org_id: 1, author_id: 3, state: open }]

  - name: nobody adds a task to a project that they cannot see
    user: bystander
    sql: insert into tasks (project_id, title) values (2, 'Van')
    refused: WRITE_DENIED

  - name: nobody comments in another's name
    user: member
    sql: insert into comments (task_id, author_id, body) values (2, 2, 'Yes')
    refused: WRITE_DENIED

  - name: a member changes only their own tasks
    user: member
    sql: update tasks set title = 'Mine' where project_id = 2
    count: 1

  - name: a lead deletes any task of the project
    user: lead
    sql: delete from tasks where project_id = 2
    count: 2

  - name: a started task can be finished
    user: lead
    sql: update tasks set state = 'done' where id = 3
    count: 1

  - name: an open task cannot
    user: lead
    sql: update tasks set state = 'done' where id = 2
    refused: WRITE_DENIED

  - name: a done task is final, for admins too
    user: admin
    sql: update tasks set state = 'open' where id = 1
    count: 0
