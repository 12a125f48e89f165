import { dice, nameOf, times } from '../shared/fixtures.mjs';

export const size = { patients: 60 };

const ROLES = ['doctor', 'doctor', 'emergency', 'researcher'];
const COMMON = ['asthma', 'diabetes', 'hypertension', 'influenza'];
const ALLERGIES = ['none known', 'none known', 'penicillin', 'latex'];

export function createTables(knex) {
  return knex.schema
    .createTable('users', (table) => {
      table.integer('id').primary();
      table.string('name').notNullable();
      table.string('role').notNullable();
    })
    .createTable('patients', (table) => {
      table.integer('id').primary();
      table.string('name').notNullable();
      table.string('disease').notNullable();
      table.string('allergies').notNullable();
      table.integer('doctor').notNullable().index();
    });
}

export function fixture(size) {
  const { pick } = dice(5);
  const users = times(ROLES.length, (id) => ({ id, name: nameOf(id), role: ROLES[id - 1] }));
  const patients = times(size.patients, (id) => ({
    id,
    name: nameOf(ROLES.length + id),
    // Two cases are too few to be released.
    disease: id === 2 || id === 7 ? 'porphyria' : pick(COMMON),
    allergies: pick(ALLERGIES),
    doctor: (id % 2) + 1,
  }));
  return { users, patients };
}
