# yaml-language-server: $schema=./schemas/policies.schema.json
#
# Every access rule of the intranet in examples/intranet/. Its routes hold none.
# Example 1 to 3 and Q1 to Q6 are the Estrela paper's names for them.
#
# All the policies that a statement triggers apply. One with `apis` takes the place of the general
# ones on the columns that it names. What no policy covers is denied.
version: 1

policies:
  # Employees

  - name: staff-directory
    description: Anyone may look staff up, within the limits that follow.
    fields: [users.*]
    allow: true

  - name: name-with-age
    description: Example 1. Names and ages are open apart. Only the employee and HR may link the two.
    together: [users.name, users.age]
    where: id = :user.id
    unless: { user.dept: HR }

  - name: id-with-age
    description: The directory turns an id into a name, so linking an id with an age is held to the same rule.
    together: [users.id, users.age]
    where: id = :user.id
    unless: { user.dept: HR }

  - name: address-by-need
    description: >-
      Example 2. Employees see their own address in full. Of the others, Transportation sees the neighbourhood and
      everyone else the city.
    phase: post
    fields: [users.address]
    needs: [id]
    handler: ./examples/intranet/handlers.mjs#coarsenAddresses

  - name: friends-ages
    description: Q1. The birthday list shows the ages of the employee's friends, and of nobody else.
    apis: [get_friends_ages]
    fields: [users.id, users.name, users.age]
    where: id in (select friendid from friends where empid = :user.id)

  - name: personnel-files
    description: Q2. HR opens every personnel file. Other employees open their own.
    apis: [get_personnel_files]
    fields: [users.*]
    where: id = :user.id
    unless: { user.dept: HR }

  - name: personnel-file-address
    description: Q2. Whoever may open a personnel file sees the whole address in it.
    phase: post
    apis: [get_personnel_files]
    fields: [users.address]
    allow: true

  - name: friends-addresses
    description: Q4. The address book shows the employee's own address and those of friends. Of the others, the city.
    phase: post
    apis: [get_address_book]
    fields: [users.address]
    needs: [id]
    handler: ./examples/intranet/handlers.mjs#coarsenStrangersAddresses

  - name: own-friends
    description: Employees see their own list of friends.
    fields: [friends.*]
    where: empid = :user.id

  # Payroll

  - name: own-pay
    description: Employees see their own line of the payroll.
    fields: [payroll.*]
    where: id = :user.id

  - name: average-salary
    description: >-
      Example 1 and Q3. Managers get the average of all salaries. Other employees get the average of those who are
      not managers.
    aggregate: [avg(payroll.salary)]
    handler: ./examples/intranet/handlers.mjs#excludeManagers

  # Events

  - name: invited-events
    description: Example 3 and Q5. Employees see the events to which they are invited.
    fields: [events.*]
    where: eid in (select eid from invitees where empid = :user.id)

  - name: organised-events
    description: Example 3. Where events are created, edited or deleted, employees see those that they organise.
    apis: [create_event, edit_event, delete_events]
    fields: [events.*]
    where: orgid = :user.id

  - name: room-bookings
    description: Example 3 and Q6. A room's calendar lists all its events, so that nobody books it twice.
    apis: [get_location_events]
    fields: [events.*]
    allow: true

  - name: private-events
    description: >-
      Example 3 and Q6. On a room's calendar, an event to which the viewer is not invited reads "Private event" and
      has no organiser.
    phase: post
    apis: [get_location_events]
    fields: [events.*]
    masks: [event, orgid]
    needs: [eid]
    handler: ./examples/intranet/handlers.mjs#hideUninvited

  - name: edit-own-events
    description: Employees create, edit and delete events in their own name, and cannot hand one to someone else.
    actions: [insert, update, delete]
    fields: [events.*]
    where: orgid = :user.id

  - name: guest-lists
    description: The organiser of an event reads its guest list, adds to it and removes from it.
    actions: [read, insert, delete]
    fields: [invitees.*]
    where: eid in (select eid from events where orgid = :user.id)
