import { expect } from 'chai';
import createKnex from 'knex';
import { protect } from 'knex-estrela';
import { writePolicies } from './support/world.mjs';

describe('protect()', () => {
  it('refuses any other client by name', () => {
    for (const client of ['mssql', 'oracledb', 'cockroachdb', 'redshift', 'pgnative']) {
      expect(() => protect(createKnex({ client }), { policies: writePolicies([]) })).to.throw(
        new RegExp(`"[^"]*${client}" is not supported`),
      );
    }
  });

  it('refuses options that it does not know', () => {
    const protecting = (options) => () =>
      protect(createKnex({ client: 'pg' }), { policies: writePolicies([]), ...options });
    expect(protecting({ mode: 'shadows' })).to.throw('"mode" must be');
    expect(protecting({ uncoverd: 'error' })).to.throw('Did you mean "uncovered"');
    expect(protecting({ limits: { nestin: 3 } })).to.throw('Did you mean "nesting"');
    expect(protecting({ limits: { nesting: 0 } })).to.throw('whole number');
    expect(protecting({ policies: undefined })).to.throw('"policies"');
    expect(() => protect({}, {})).to.throw('Knex instance');
  });
});
