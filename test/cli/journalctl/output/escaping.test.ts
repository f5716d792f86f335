import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import test from 'ava';
import { outputModes } from '../../../../cli/journalctl/output/options.ts';
import { originNames } from '../../../../cli/journalctl/output/origin.ts';
import { bytesFromText, bytesToText } from '../../../../lib/base/bytes.ts';
import { escapeControls } from '../../../../lib/base/error.ts';
import { formatJson } from '../../../../lib/base/json.ts';
import { encodeFrame } from '../../../../lib/formats/frame/builder.ts';
import { encodeSequenceRun, resultBatches } from '../../../../lib/formats/result-frame.ts';
import { exportOf } from '../../../support/entries.ts';
import { scratchFolder, waxlogOutput } from '../../../support/processes.ts';
import { entryOf, plainScreen, print, printBatches, stored } from './support.ts';

const controls = [...'\u202a\u202b\u202c\u202d\u202e\u2066\u2067\u2068\u2069'];
const anyControl = /[\u202a-\u202e\u2066-\u2069]/;
/** Persian with a non-joiner and a mark, and a joined emoji. */
const legitimate = 'می\u200cخواهم\u200f 👩\u200d💻';
const shortModes = outputModes.filter((mode) => /short|unit/.test(mode));

const textEntry = (...pairs: string[]) => entryOf(pairs.map(bytesFromText));

/** Insists that the entries print alike one by one, and straight from a frame. */
function printed(t, entries, words: string[], appearance = plainScreen) {
  const result = { frame: encodeFrame(entries), sequences: encodeSequenceRun(1, entries.length) };
  const text = print(stored(entries), words, appearance);
  t.true(printBatches([...resultBatches(result, 'ab'.repeat(16))], words, appearance) === text, words.join(' '));
  return bytesToText(text);
}

test('a newline or U+202E before the message is escaped, unless -a', (t) => {
  const entry = textEntry('_HOSTNAME=web\u202e1', 'SYSLOG_IDENTIFIER=a\nb', 'MESSAGE=one\ntwo');
  const start = String.raw`Jan 05 09:00:00 web\xe2\x80\xae1 a\x0ab: `;
  t.is(printed(t, [entry], ['--utc']), `${start}one\n${' '.repeat(start.length)}two\n`);
  t.regex(printed(t, [entry], ['-a']), /web\u202e1 a\nb: one/);
});

test('no field before the message ends or reorders a line, shared by entries or not', (t) => {
  for (const name of originNames) {
    // A value that differs in every entry comes to be a slot of its template.
    const odd = ['\n', ...controls];
    const entries = Array.from({ length: 400 }, (_, at) =>
      textEntry(`${name}=x${odd[at % odd.length]}${at < 50 ? '' : at}`, `MESSAGE=${at}`),
    );
    for (const mode of name === '_HOSTNAME' ? shortModes : ['with-unit']) {
      const text = printed(t, entries, ['-o', mode]);
      t.is(text.split('\n').length, entries.length + 1, `${name} ${mode}`);
      t.notRegex(text, anyControl, `${name} ${mode}`);
      t.regex(text, /x\\x0a/, `${name} ${mode}`);
    }
    for (const mode of ['verbose', 'json', 'json-pretty']) t.notRegex(printed(t, entries, ['-o', mode]), anyControl);
    t.notRegex(printed(t, entries, ['--no-full'], { ...plainScreen, colours: 256, links: true }), anyControl);
  }
});

test("a boot separator and the catalog's text escape what they quote", (t) => {
  const host = '_HOSTNAME=a\nb\u202e';
  const known = [host, 'MESSAGE=m', 'MESSAGE_ID=7c1f0a6d53b94e0c9a41d2e8b6f30571'];
  const text = printed(t, [textEntry('_BOOT_ID=1', host), textEntry('_BOOT_ID=é\n\u202e', ...known)], ['-x']);
  t.true(text.startsWith(String.raw`-- Boot é\x0a\xe2\x80\xae --`), text);
  t.true(text.includes(String.raw`from a\x0ab\xe2\x80\xae could not`), text);
});

test('a message keeps its bidirectional controls at the end of a line, and JSON spells them out', (t) => {
  const entries = Array.from({ length: 300 }, (_, at) =>
    textEntry(`MESSAGE=${at} ${controls[at % controls.length]} end`),
  );
  const messages = entries.map(({ fields }) => bytesToText(fields[0].value));
  for (const mode of ['short', 'verbose', 'cat'])
    t.true(printed(t, entries, ['-o', mode]).endsWith(`${messages.at(-1)}\n`));
  const json = printed(t, entries, ['-o', 'json']);
  t.notRegex(json, anyControl);
  t.deepEqual(
    json
      .trim()
      .split('\n')
      .map((line) => JSON.parse(line).MESSAGE),
    messages,
  );
  t.regex(printed(t, entries, ['-o', 'json', '-a']), anyControl);
});

test('Persian and joined emoji stay as written', (t) => {
  const entry = textEntry(...['_HOSTNAME', 'SYSLOG_IDENTIFIER', 'MESSAGE'].map((name) => `${name}=${legitimate}`));
  for (const mode of ['short', 'verbose', 'json']) t.is(printed(t, [entry], ['-o', mode]).split(legitimate).length, 4);
  t.is(escapeControls(legitimate), legitimate);
});

test('listings and stats escape a host name too', async (t) => {
  const file = join(scratchFolder(), 'hosts.export');
  const hosts = ['a\nb\u202e', legitimate];
  writeFileSync(file, exportOf(hosts.map((host, at) => textEntry(`_HOSTNAME=${host}`, `_BOOT_ID=${at}`, 'MESSAGE=m'))));
  const run = (line: string) => waxlogOutput([...line.split(' '), '--file', file]);
  for (const line of ['journalctl -F _HOSTNAME', 'journalctl --list-boots', 'stats --by _HOSTNAME --every 1h']) {
    const text = await run(line);
    t.true(text.includes(String.raw`a\x0ab\xe2\x80\xae`) && text.includes(legitimate), text);
    t.notRegex(text, anyControl);
    if (line.startsWith('journalctl')) t.true((await run(`${line} -a`)).includes(hosts[0]));
  }
  t.regex(await run('stats --by _HOSTNAME -o json'), /"a\\nb\\u202e"/);
  t.notRegex(await run('journalctl --list-boots -o json'), anyControl);
});

test('the tables and JSON of the other commands escape the same', (t) => {
  t.is(escapeControls('a\nb\u202e\x9b'), String.raw`a\x0ab\xe2\x80\xae\x9b`);
  t.is(formatJson({ host: 'a\nb\u202e\x9b' }), String.raw`{"host":"a\nb\u202e\u009b"}`);
});
