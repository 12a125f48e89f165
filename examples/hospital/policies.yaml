# yaml-language-server: $schema=../../schemas/policies.schema.json
#
# A hospital with the two rules, H1 and H2, by which the Estrela paper motivates its design.
version: 1

policies:
  - name: treating-doctor
    description: A patient's record is for the doctor who treats them.
    fields: [patients.*]
    where: doctor = :user.id

  - name: emergency-access
    description: H1. Through the emergency endpoint, and only there, emergency doctors open any record.
    apis: [emergency_treatment]
    fields: [patients.*]
    allow: false
    unless: { user.role: emergency }

  - name: cases-per-disease
    description: H2. Anyone may count the cases of a disease, unless they are so few as to point to a patient.
    aggregate: [count(patients.*)]
    by: [patients.disease]
    minGroupSize: 5
    allow: true
