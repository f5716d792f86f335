import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import test from 'ava';
import { detectAppearance } from '../../../../cli/journalctl/output/appearance.ts';
import { outputModes } from '../../../../cli/journalctl/output/options.ts';
import { originNames } from '../../../../cli/journalctl/output/origin.ts';
import { ExportParser } from '../../../../lib/formats/export-parser.ts';
import { needing, runProgram, scratchFolder } from '../../../support/processes.ts';
import { seededRandom } from '../../../support/random.ts';
import { inJournalOrder, oddEntries } from './odd-entries.ts';
import { print, stored, throughFrame, withEnvironment } from './support.ts';

const remote = '/lib/systemd/systemd-journal-remote';
const oracleTest = needing(test.serial, 'journalctl', remote);
const random = seededRandom(252);
/** journalctl lets a newline before the message through. escaping.test.ts has that difference. */
const withOneLineOrigin = ({ fields, ...times }) => ({
  ...times,
  fields: fields.map(({ name, value }) => ({
    name,
    value: originNames.includes(name) ? value.replaceAll('\n', ' ') : value,
  })),
});
const original = inJournalOrder(oddEntries(random, 400).map(withOneLineOrigin));
const exported = print(stored(original), ['-o', 'export']);

const parsed = [];
const parser = new ExportParser((entry) => parsed.push(entry), 0);
parser.push(exported);
parser.end();
const entries = inJournalOrder(parsed);

let journal: Promise<string> | undefined;

async function makeJournal() {
  const folder = scratchFolder();
  writeFileSync(join(folder, 'export'), exported, 'latin1');
  // Of a compressed value, journalctl may read and count only the start.
  const flags = ['--split-mode=none', '--compress=no'];
  await runProgram(remote, [...flags, '-o', join(folder, 'odd.journal'), join(folder, 'export')]);
  return folder;
}

/** Takes out cursors, and the order of JSON keys, which journalctl shuffles. */
function comparable(text: string, mode: string) {
  const lines = text.replace(/s=[0-9a-f]{32};[0-9a-z=;]+/g, 'CURSOR');
  if (!mode.startsWith('json')) return lines.split('\n');
  const member = /[{,](?=(?:\n\t)?"(?:\x1b\[0;32m)?[A-Z_]+(?:\x1b\[0m)?" ?:)|\n?\}(?=\n)/;
  return lines.split(/(?<=\}\n)(?=\n?(?:data: |\x1e)?\{)/).flatMap((object) => object.split(member).sort());
}

async function compare(t, mode: string, flags: string[], variables = {}) {
  const env = { TZ: 'UTC', LC_ALL: 'C.UTF-8', COLUMNS: '80', SYSTEMD_COLORS: '0', ...variables };
  const words = ['-o', mode, ...flags];
  const grep = flags.includes('-g');
  const oracle = await runProgram(
    'journalctl',
    ['-D', await (journal ??= makeJournal()), ...words, ...(grep ? ['needle'] : [])],
    { env },
  );
  t.is(oracle.status, 0);
  const expected = comparable(oracle.stdoutBytes.toString('latin1'), mode);
  const highlight = (message: string) => [message.indexOf('needle'), message.indexOf('needle') + 6];
  const matches = ({ fields }) => fields.find(({ name }) => name === 'MESSAGE')?.value.includes('needle');
  const chosen = grep ? entries.filter(matches) : entries;
  for (const given of [stored(chosen), throughFrame(chosen)]) {
    const text = withEnvironment(env, () =>
      print(
        given,
        words.filter((word) => word !== '-g'),
        detectAppearance(false),
        grep ? { highlight } : {},
      ),
    );
    const actual = comparable(text, mode);
    const at = expected.findIndex((line, index) => line !== actual[index]);
    const label = `seed ${random.seed}: ${JSON.stringify(variables)} ${words.join(' ')}, line ${at}`;
    t.is(JSON.stringify(actual[at]), JSON.stringify(expected[at]), label);
    t.is(actual.length, expected.length, label);
  }
}

test('an export is read back whole', (t) => {
  const byName = ({ fields, ...times }) => [times, fields.toSorted((a, b) => a.name.localeCompare(b.name))];
  t.deepEqual(entries.map(byName), original.map(byName));
});

for (const mode of outputModes) {
  oracleTest(`-o ${mode} equals journalctl`, async (t) => {
    await compare(t, mode, []);
    await compare(t, mode, ['-a', '-x'], { TZ: 'Europe/Berlin' });
    await compare(t, mode, ['--no-full', '--no-hostname', '-q'], { TZ: 'America/St_Johns' });
    await compare(t, mode, ['--utc', '--output-fields=A,NONE'], { TZ: 'Asia/Tokyo' });
  });
}

for (const mode of ['short', 'with-unit', 'verbose', 'cat', 'json', 'json-pretty']) {
  oracleTest(`-o ${mode} equals journalctl in colour`, async (t) => {
    await compare(t, mode, ['-x'], { SYSTEMD_COLORS: '1' });
    await compare(t, mode, ['-g'], { SYSTEMD_COLORS: '16' });
    await compare(t, mode, ['-a', '-x', '-g'], { SYSTEMD_COLORS: '1', LC_ALL: 'C' });
    await compare(t, mode, ['--no-full', '-g'], { SYSTEMD_COLORS: '1', SYSTEMD_URLIFY: '0' });
  });
}

oracleTest('--no-full equals journalctl at any width', async (t) => {
  for (const columns of [20, 33, 37, 41, 60, 133, 500]) {
    for (const LC_ALL of ['C', 'C.UTF-8']) await compare(t, 'short', ['--no-full'], { COLUMNS: `${columns}`, LC_ALL });
  }
});
