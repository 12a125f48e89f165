import { Writable } from 'node:stream';
import { expect } from 'chai';
import { loadExample } from '../../examples/shared/examples.mjs';
import { engines, onEach } from '../support/engines.mjs';
import { pick, useExample } from './support.mjs';

const example = await loadExample('hospital');
const { users, patients } = example.fixture(example.size);
const [TREATING, OTHER, EMERGENCY, RESEARCHER] = users;
const PATIENT = patients.find(({ doctor }) => doctor === TREATING.id);

onEach(
  'the hospital',
  (engine) => {
    let logged = '';
    const log = new Writable({ write: (chunk, _, done) => done(void (logged += chunk)) });
    const site = useExample(engine, example, { log });

    it('opens a record only to the treating doctor on a normal day', async () => {
      expect(await site.get(TREATING, `/patients/${PATIENT.id}`)).to.eql(PATIENT);
      for (const user of [OTHER, EMERGENCY, RESEARCHER, null])
        expect(await site.status(user, 'GET', `/patients/${PATIENT.id}`)).to.equal(404);
      for (const user of [...users, null])
        expect(await site.get(user, '/patients')).to.eql(patients.filter(({ doctor }) => doctor === user?.id));
    });

    it('H1: opens it to an emergency doctor through the emergency endpoint, and logs that without the record', async () => {
      const path = `/emergency/patients/${PATIENT.id}`;
      logged = '';
      expect(await site.get(EMERGENCY, path)).to.eql(PATIENT);
      const entries = logged
        .trim()
        .split('\n')
        .map((line) => JSON.parse(line));
      const accesses = entries.filter(({ apis }) => apis.includes('emergency_treatment'));
      expect(accesses).to.have.length(1);
      expect(accesses[0].user).to.equal(EMERGENCY.id);
      expect(JSON.stringify(accesses[0].applied)).to.include('emergency-access');
      expect(JSON.stringify(accesses[0].setAside)).to.include('treating-doctor');
      expect(logged).not.to.include(PATIENT.name).and.not.to.include(PATIENT.disease);

      for (const user of [OTHER, RESEARCHER, null]) expect(await site.status(user, 'GET', path)).to.equal(404);
    });

    it('H2: releases the count of each disease with five cases or more', async () => {
      const counts = [...new Set(patients.map(({ disease }) => disease))]
        .sort()
        .map((disease) => ({ disease, cases: patients.filter((patient) => patient.disease === disease).length }));
      const released = counts.filter(({ cases }) => cases >= 5);
      expect(released.length).to.be.within(1, counts.length - 1);
      for (const user of [...users, null]) expect(await site.get(user, '/diseases')).to.eql(released);
    });

    it('H2: keeps back who has a disease', async () => {
      for (const user of [...users, null]) {
        const own = patients.filter(({ disease, doctor }) => disease === 'asthma' && doctor === user?.id);
        expect(await site.get(user, '/diseases/asthma/patients')).to.eql(pick(own, 'name'));
      }
    });
  },
  engines,
);
