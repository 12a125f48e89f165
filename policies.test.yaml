# yaml-language-server: $schema=./schemas/policy-tests.schema.json
#
# What policies.yaml is meant to do, case by case. `estrela test` runs them.
version: 1

tables:
  events: { eid: integer primary key }

fixtures:
  users:
    - { id: 1, name: Ana, age: 30, dept: HR, address: '1 Mill Lane, Old Town, Lisbon' }
    - { id: 2, name: Ben, age: 50, dept: Transportation, address: '2 Cedar Road, Riverside, Porto' }
    - { id: 3, name: Cai, age: 47, dept: Engineering, address: '3 Quay Street, Docklands, Porto' }
    - { id: 4, name: Dev, age: 25, dept: Engineering, address: '4 Orchard Way, Hillcrest, Coimbra' }
  friends:
    - { empid: 4, friendid: 2 }
    - { empid: 1, friendid: 3 }
  payroll:
    - { id: 1, mgid: 3, salary: 40000 }
    - { id: 2, mgid: 3, salary: 50000 }
    - { id: 3, mgid: null, salary: 130000 }
    - { id: 4, mgid: 3, salary: 60000 }
  events:
    - { eid: 1, date: '2030-01-07', location: room-1, orgid: 3, event: Merger talks }
    - { eid: 2, date: '2030-01-08', location: room-1, orgid: 4, event: Team lunch }
  invitees:
    - { eid: 1, empid: 3 }
    - { eid: 2, empid: 3 }
    - { eid: 2, empid: 4 }

users:
  hr: { id: 1, dept: HR }
  driver: { id: 2, dept: Transportation }
  manager: { id: 3, dept: Engineering }
  engineer: { id: 4, dept: Engineering }

cases:
  - name: ages alone are open
    user: engineer
    sql: select age from users order by age
    rows: [{ age: 25 }, { age: 30 }, { age: 47 }, { age: 50 }]
    ordered: true

  - name: an employee links only their own name and age
    user: engineer
    sql: select name, age from users
    rows: [{ name: Dev, age: 25 }]

  - name: filtering on an age links it too
    user: engineer
    sql: select id from users where age > 40
    rows: []

  - name: HR links every name and age
    user: hr
    sql: select name, age from users
    count: 4

  - name: of another's address an employee sees the city
    user: engineer
    sql: select address from users where id in (1, 4)
    rows: [{ address: Lisbon }, { address: '4 Orchard Way, Hillcrest, Coimbra' }]

  - name: Transportation sees the neighbourhood
    user: driver
    sql: select address from users where id = 1
    rows: [{ address: 'Old Town, Lisbon' }]

  - name: nobody searches by street
    user: engineer
    sql: select name from users where address like ?
    bindings: ['%Mill Lane%']
    refused: MASKED_USE

  - name: the birthday list shows the ages of friends
    user: engineer
    api: get_friends_ages
    sql: select name, age from users
    rows: [{ name: Ben, age: 50 }]

  - name: the address book shows a friend's street
    user: engineer
    api: get_address_book
    sql: select address from users where id in (1, 2)
    rows: [{ address: Lisbon }, { address: '2 Cedar Road, Riverside, Porto' }]

  - name: an employee opens no other personnel file
    user: engineer
    api: get_personnel_files
    sql: select name from users
    rows: [{ name: Dev }]

  - name: HR sees the whole address in a personnel file
    user: hr
    api: get_personnel_files
    sql: select address from users where id = 3
    rows: [{ address: '3 Quay Street, Docklands, Porto' }]

  - name: a list of friends is private
    user: engineer
    sql: select friendid from friends
    rows: [{ friendid: 2 }]

  - name: even a manager sees only their own salary
    user: manager
    sql: select salary from payroll
    rows: [{ salary: 130000 }]

  - name: an employee's average leaves the managers out
    user: engineer
    sql: select avg(salary) as average from payroll
    rows: [{ average: 50000 }]

  - name: a manager's average is of everyone
    user: manager
    sql: select avg(salary) as average from payroll
    rows: [{ average: 70000 }]

  - name: an average cannot be narrowed to a colleague
    user: engineer
    sql: select avg(salary) as average from payroll where id = 1
    rows: [{ average: null }]

  - name: an employee sees the events to which they are invited
    user: engineer
    sql: select event from events
    rows: [{ event: Team lunch }]

  - name: a room's calendar lists other events as private
    user: engineer
    api: get_location_events
    sql: select event, orgid from events where location = 'room-1'
    rows: [{ event: Private event, orgid: 0 }, { event: Team lunch, orgid: 4 }]

  - name: an employee deletes only the events that they organise
    user: manager
    api: delete_events
    sql: delete from events where location = 'room-1'
    count: 1

  - name: nobody creates an event in another's name
    user: engineer
    api: create_event
    sql: insert into events (date, location, orgid, event) values ('2030-02-01', 'room-2', 3, 'Review')
    refused: WRITE_DENIED

  - name: nobody invites themselves
    user: engineer
    sql: insert into invitees (eid, empid) values (1, 4)
    refused: WRITE_DENIED

  - name: an employee does not edit another's event
    user: engineer
    sql: update events set location = 'roof'
    count: 1

  - name: an organiser reads their own guest list alone
    user: manager
    sql: select eid, empid from invitees
    rows: [{ eid: 1, empid: 3 }]

  - name: an organiser removes guests from their own list alone
    user: engineer
    sql: delete from invitees
    count: 2
