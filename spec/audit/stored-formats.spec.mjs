import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { gzipSync } from 'node:zlib';
import { expect } from 'chai';
import { estrela, exits, FIXTURES, folderOf, utf16 } from './command.mjs';

/** The files under version-1 are as users have them. They are never edited: a new version gets a new folder. */
const VERSION_1 = join(FIXTURES, 'version-1');
const read = (name) => readFileSync(join(VERSION_1, name), 'utf8');
const LOG = read('decisions.jsonl');

describe('version 1 of the policy file and the test file', () => {
  it('open, and mean what they meant', async () => {
    await exits(estrela(['test'], { cwd: VERSION_1 }), 0, '5 passed, 0 failed');
    // Every policy is exercised, and of one, only the insert.
    await exits(
      estrela(['test', '--strict'], { cwd: VERSION_1 }),
      1,
      'refusal\nNo case exercised, of own-notes: read notes\n',
    );
  });

  it('open as Windows saves them', async () => {
    const saved = (name) => utf16(`\ufeff${read(name).replaceAll('\n', '\r\n')}`);
    const cwd = folderOf({
      'policies.yaml': saved('policies.yaml'),
      'policies.test.yaml': saved('policies.test.yaml'),
    });
    await exits(estrela(['test'], { cwd }), 0, '5 passed, 0 failed');
  });
});

describe('version 1 of the decision log', () => {
  const learn = (log, options) => estrela(['learn', 'log', '--json'], { cwd: folderOf({ log }), ...options });
  const expectDraft = ({ json: { draft } }) => {
    expect(draft.functions).to.eql(['haversine']);
    expect(
      draft.policies.map(
        ({ apis, actions = ['read'], fields, aggregate }) => `${apis} ${actions} ${fields ?? aggregate}`,
      ),
    ).to.eql([
      'DELETE /notes/:id delete notes.*',
      'DELETE /notes/:id read notes.id',
      'GET /search read notes.title',
      'GET /search read count(notes.*)',
      'pessoal read users.age,users.name',
    ]);
  };

  const forms = {
    'as it was written': LOG,
    'with a byte-order mark, CRLF and blank lines': `\ufeff${LOG.replaceAll('\n', '\r\n\r\n')}`,
    'with carriage returns alone': LOG.replaceAll('\n', '\r'),
    'in UTF-16': utf16(`\ufeff${LOG}`),
    'in big-endian UTF-16': utf16(`\ufeff${LOG}`, 'be'),
    'without its last line feed': LOG.trimEnd(),
    'joined to another': `\ufeff${LOG}\ufeff${LOG}`,
    'with keys that a log shipper has added': LOG.replaceAll('{"version"', '{"host":"web-1","version"'),
  };
  for (const [form, log] of Object.entries(forms))
    it(`opens ${form}`, async () => expectDraft(await exits(learn(log), 0)));

  it('opens from standard input', async () => {
    expectDraft(await exits(estrela(['learn', '-', '--json'], { input: LOG }), 0));
  });

  it('skips lines that a crash cut short, and says so', async () => {
    const torn = LOG.slice(0, 50);
    expectDraft(
      await exits(learn(`${LOG}${torn}\n${LOG}${torn}`), 0, 'skipped 2 incomplete lines, starting at line 6'),
    );
  });

  it('is read in less memory than it takes', async () => {
    const result = await exits(learn(LOG.repeat(30_000), { env: { NODE_OPTIONS: '--max-old-space-size=48' } }), 0);
    expectDraft(result);
    expect([LOG.length * 30_000 > 48 * 2 ** 20, result.json.statements]).to.eql([true, 120_000]);
  });

  const faults = {
    'a later version': [
      LOG + LOG.replace('"version":1', '"version":2'),
      'log:6: This line has version 2, and this release reads version 1',
    ],
    'another log': ['{"level":30}\n', 'log:1: This line has no \\"version\\"'],
    'text that is no JSON': [`${LOG}Listening on 3000\n`, 'log:6: This line is not JSON'],
    'a comma after a record': [LOG.replace('\n', ',\n'), 'log:1: This line is not JSON'],
    'a damaged record': [LOG.replace('"action":"read"', '"action":"red"'), 'log:1: \\"action\\" must be one of'],
    'a legacy code page': [Buffer.from(LOG, 'latin1'), 'log:1: A name on this line is not valid UTF-8'],
    'a compressed log': [gzipSync(LOG), 'The log is compressed'],
    'an empty log': ['\n', 'There is no decision in log'],
  };
  for (const [fault, [log, message]] of Object.entries(faults))
    it(`names the cause for ${fault}`, () => exits(learn(log), 2, message));
});
