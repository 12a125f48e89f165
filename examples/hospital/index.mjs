export * from './data.mjs';
export * from './routes.mjs';

export const title = 'Hospital';
export const policies = new URL('policies.yaml', import.meta.url);
export const identity = ['id', 'name', 'role'];

/** Emergency access is only acceptable if it leaves a trace, so this example logs without being asked to. */
export const logsDecisions = true;

export const tour = {
  people: [
    { id: 3, part: 'an emergency doctor' },
    { id: 1, part: 'treats patient 2' },
    { id: 2, part: 'another doctor' },
    { id: 4, part: 'a researcher' },
  ],
  stops: [
    { label: 'Patient 2 in an emergency (H1)', path: '/emergency/patients/2' },
    { label: 'Patient 2 on a normal day', path: '/patients/2' },
    { label: 'All patients', path: '/patients' },
    { label: 'Cases per disease (H2)', path: '/diseases' },
    { label: 'Who has asthma? (H2)', path: '/diseases/asthma/patients' },
  ],
};
