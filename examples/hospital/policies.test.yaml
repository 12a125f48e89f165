# yaml-language-server: $schema=../../schemas/policy-tests.schema.json
version: 1

fixtures:
  patients:
    - { id: 1, name: Ana, disease: flu, allergies: none, doctor: 1 }
    - { id: 2, name: Ben, disease: flu, allergies: penicillin, doctor: 2 }
    - { id: 3, name: Cai, disease: flu, allergies: none, doctor: 2 }
    - { id: 4, name: Dev, disease: flu, allergies: none, doctor: 2 }
    - { id: 5, name: Eva, disease: flu, allergies: none, doctor: 2 }
    - { id: 6, name: Fay, disease: gout, allergies: none, doctor: 2 }

users:
  doctor: { id: 1, role: doctor }
  emergency: { id: 3, role: emergency }

cases:
  - name: a doctor sees their own patients
    user: doctor
    sql: select name from patients
    rows: [{ name: Ana }]

  - name: an emergency doctor opens any record through the emergency endpoint
    user: emergency
    api: emergency_treatment
    sql: select allergies from patients where id = 2
    rows: [{ allergies: penicillin }]

  - name: an emergency doctor opens no record elsewhere
    user: emergency
    sql: select allergies from patients where id = 2
    rows: []

  - name: the emergency endpoint is closed to other doctors
    user: doctor
    api: emergency_treatment
    sql: select allergies from patients
    rows: []

  - name: anyone counts the cases of a disease that is not rare
    sql: select disease, count(*) as cases from patients group by disease
    rows: [{ disease: flu, cases: 5 }]

  - name: a count cannot be narrowed to a name
    sql: select count(*) as cases from patients where disease = 'gout' and name = 'Fay'
    rows: [{ cases: 0 }]
