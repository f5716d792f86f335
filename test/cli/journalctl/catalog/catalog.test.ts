import { cpSync, existsSync, mkdirSync, symlinkSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { fileURLToPath } from 'node:url';
import test from 'ava';
import { loadCatalog } from '../../../../cli/journalctl/catalog/catalog.ts';
import { eventFields, events } from '../../../../lib/formats/events.ts';
import { needing, runProgram, scratchFolder } from '../../../support/processes.ts';
import { entryOf, print, stored, withEnvironment } from '../output/support.ts';

const driver = fileURLToPath(new URL('driver.ts', import.meta.url));
const ours = (words: string[]) => runProgram(process.execPath, ['--import', 'tsx', driver, ...words]);

const [a, b, c, d] = [...'abcd'].map((digit) => digit.repeat(32));
const shipped = 'usr/lib/systemd/catalog';

function rootWith(files: Record<string, string | Buffer>) {
  const root = scratchFolder();
  for (const [name, content] of Object.entries(files)) {
    const path = join(root, name.includes('/') ? name : join(shipped, name));
    mkdirSync(dirname(path), { recursive: true });
    writeFileSync(path, content);
  }
  return root;
}

function load(files, LC_ALL = 'C') {
  const problems: string[] = [];
  const catalog = withEnvironment({ LC_ALL }, () => loadCatalog(rootWith(files), (problem) => problems.push(problem)));
  return { texts: Object.fromEntries(catalog), problems: problems.map((problem) => problem.replace(/.*\//, '')) };
}

needing(test, 'journalctl')('lists and dumps as journalctl does', async (t) => {
  const root = rootWith({
    'a.catalog': `# note\n\n-- ${b}\nSubject:  Két\nDefined-By: x\n\nOne\n; note\n\n\nTwo \n-- ${c}\n\n-- ${a}\n\nBody only\n`,
    'b.catalog': `-- ${b}\r\nSubject: Later\r\n\r\n-- ${b} de\r\nSubject: Deutsch\r\n\r\n-- ${d.toUpperCase()}\nSubject: Caps`,
    'hidden.catalog': `-- ${c}\nSubject: Hidden\n`,
    'masked.catalog': `-- ${c}\nSubject: Masked\n`,
    'notes.txt': 'not a catalog',
    'usr/local/lib/systemd/catalog/hidden.catalog': `-- ${d}\nSupport: here\n\nNew body\n`,
  });
  symlinkSync('/dev/null', join(root, 'usr/local/lib/systemd/catalog/masked.catalog'));
  if (existsSync(`/${shipped}`)) cpSync(`/${shipped}`, join(root, shipped), { recursive: true });
  for (const words of [
    ['--update-catalog'],
    ['--list-catalog'],
    ['--dump-catalog'],
    ['--dump-catalog', d, c, 'zz', a],
  ]) {
    const { status, stdout } = await runProgram('journalctl', ['--root', root, ...words]);
    t.like(await ours(['--root', root, ...words]), { status, stdout });
  }
});

test('the text is in the nearest language', (t) => {
  const files = {
    'app.catalog': `-- ${a}\nplain\n\n-- ${b}\nplain\n\n-- ${c}\nplain\n\n-- ${a} pt_BR\nBrazil\n`,
    'app.pt.catalog': `-- ${a}\nPortugal\n\n-- ${b}\nPortugal\n`,
  };
  t.deepEqual(load(files, 'pt_BR.UTF-8').texts, { [a]: 'Brazil\n', [b]: 'Portugal\n', [c]: 'plain\n' });
  t.is(load(files).texts[a], 'plain\n');
});

test('a bad file is named and left out, and a byte-order mark is not bad', (t) => {
  const good = `\ufeff-- ${a}\nSubject: Good\n`;
  const files = {
    'a.catalog': good,
    'b.catalog': '# note\nSubject: Early\n',
    'c.catalog': `-- ${c}\n\n-- ${d}\ntext\n`,
    'd.catalog': Buffer.from(good, 'utf16le'),
  };
  t.deepEqual(load(files), {
    texts: { [a]: 'Subject: Good\n' },
    problems: [
      "b.catalog:2: text comes before any id; start with '-- ' and 32 hex digits",
      `c.catalog:1: ${c} has no text; add some or remove the id`,
      'd.catalog:1: the file is UTF-16; save it as UTF-8',
    ],
  });
});

test('--update-catalog fails on a bad file', async (t) => {
  const { status, stderr } = await ours(['--update-catalog', '--root', rootWith({ 'a.catalog': 'text' })]);
  t.is(status, 1);
  t.regex(stderr, /a\.catalog:1: text comes before any id/);
});

test("-x explains each of waxlog's events", (t) => {
  for (const name of Object.keys(events)) {
    const entry = entryOf(['_HOSTNAME=db']);
    entry.fields.push(...eventFields(name, 'something happened'));
    const text = Buffer.from(print(stored([entry]), ['-x']), 'latin1').toString();
    t.regex(text, /waxlog: something happened\n░░ Subject: .+\n░░ Defined-By: waxlog\n░░ \n░░ \w/, name);
  }
});
