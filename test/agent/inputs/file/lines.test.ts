import test from 'ava';
import { startFileInput } from '../../../../agent/inputs/file/input.ts';
import { readFileOptions } from '../../../../agent/inputs/file/kind.ts';
import { maxLineBytes } from '../../../../lib/base/limits.ts';
import { eventually } from '../../../support/processes.ts';
import { reports } from '../listening.ts';
import { asText, fileBench, numbered } from '../tail/tailing.ts';

async function readWhole(t, options: string, data, count: number) {
  const bench = fileBench(t, `app.log${options}`);
  bench.write('app.log', data);
  bench.age('app.log');
  await bench.start();
  await bench.intake.received(count);
  await bench.stop();
  return bench.intake;
}

// In UTF-16 the first two of these hide a newline across their boundary, in either byte order.
const lines = ['café € 1', '', '\u0a05\u0100\u0a05', 'last 🙂'];
const clean = asText(lines);
const utf16 = (text: string) => Buffer.from(text, 'utf16le');

for (const [form, data] of Object.entries({
  'a clean file': clean,
  'a byte order mark': `\ufeff${clean}`,
  CRLF: clean.replaceAll('\n', '\r\n'),
  'no last newline': clean.trimEnd(),
  'UTF-16LE with CRLF': utf16(`\ufeff${clean.replaceAll('\n', '\r\n')}`),
  'UTF-16BE without a last newline': utf16(`\ufeff${clean.trimEnd()}`).swap16(),
  'UTF-16LE without a mark': utf16(clean),
  'UTF-16BE without a mark': utf16(clean).swap16(),
})) {
  test(`${form} gives the same messages`, async (t) => {
    t.deepEqual((await readWhole(t, '', data, lines.length)).messages, lines);
  });
}

test('UTF-16 goes on after a restart, and a mark wins over the setting', async (t) => {
  const bench = fileBench(t, 'app.log;encoding=latin1');
  bench.write('app.log', utf16('\ufeffé\n'));
  await bench.start();
  await bench.sees('é');
  await bench.stop();
  bench.append('app.log', utf16('ü\n'));
  await bench.start();
  await bench.intake.received(2);
  t.deepEqual(bench.intake.messages, ['é', 'ü']);
});

test('a code page is recoded when named, and bytes that cannot be decoded are kept', async (t) => {
  const raw = async (options: string, data: string, count: number) =>
    (await readWhole(t, options, Buffer.from(data, 'latin1'), count)).entries.map((entry) => entry.MESSAGE);
  t.deepEqual(await raw('', 'caf\xe9\n', 1), ['caf\xe9']);
  t.deepEqual(await raw(';encoding=latin1', 'caf\xe9 \x80\n', 1), ['caf\xc3\xa9 \xe2\x82\xac']);
  t.deepEqual(await raw(';encoding=shift_jis', '\x82\xa0\n\x82\nok\n', 3), ['\xe3\x81\x82', '\x82', 'ok']);
});

for (const [form, hex, message] of [
  ['UTF-32', 'fffe0000610000000a000000', /UTF-32; write it as UTF-8/],
  ['a code page', 'e90a', /not UTF-8.*;encoding=NAME/],
  ['CR alone', '610d620d', /CR without LF/],
] as const) {
  test(`${form} gets a message that names it`, async (t) => {
    const bench = fileBench(t, 'app.log');
    bench.write('app.log', Buffer.from(hex, 'hex'));
    bench.age('app.log');
    await bench.start();
    t.regex(await eventually(() => reports.find((line) => line.includes(bench.folder))), message);
  });
}

test('a 5 MB line is whole, and one past the limit comes in marked parts', async (t) => {
  const { entries } = await readWhole(t, '', asText(['x'.repeat(5e6), 'y'.repeat(maxLineBytes + 7), 'ok']), 4);
  t.deepEqual(
    entries.map((entry) => [entry.MESSAGE.length, entry._LINE_BREAK]),
    [
      [5e6, undefined],
      [maxLineBytes, 'line-max'],
      [7, undefined],
      [2, undefined],
    ],
  );
});

const javaTrace = `ERROR request failed
java.lang.IllegalStateException: no stock
\tat shop.Cart.add(Cart.java:12)
Caused by: java.io.IOException: closed
\t... 3 more`;
const pythonTrace = `Traceback (most recent call last):
  File "a.py", line 2, in <module>
    load()
KeyError: 'x'

During handling of the above exception, another exception occurred:

Traceback (most recent call last):
  File "a.py", line 4, in <module>
shop.errors.Missing: x`;

test('stack traces are joined, and the last one comes without a further line', async (t) => {
  const entries = ['started', javaTrace, 'next', pythonTrace, 'INFO: fine', `ERROR:root:oops\n${pythonTrace}`];
  t.deepEqual((await readWhole(t, ';multiline', asText(entries), entries.length)).messages, entries);
});

test('an entry that a pattern joins is whole and comes once across a restart and a rotation', async (t) => {
  const bench = fileBench(t, 'app.log;multiline=^\\d{4}-');
  bench.write('app.log', '2026-01 a\n2026-02 b\nmore\n');
  await bench.start();
  await bench.sees('2026-01 a');
  await bench.stop();
  const wasHeld = bench.intake.entries.length === 1;
  bench.rename('app.log', 'app.log.1');
  bench.write('app.log', 'and more\n2026-03 c\n');
  await bench.start();
  await bench.sees('2026-03 c');
  const joined = wasHeld ? ['2026-02 b\nmore\nand more'] : ['2026-02 b\nmore', 'and more'];
  t.deepEqual(bench.intake.messages, ['2026-01 a', ...joined, '2026-03 c']);
});

test('joining stops at its bound and marks the cut', async (t) => {
  const entry = ['first', ...numbered(` ${'.'.repeat(1000)}`, 1500)];
  const { entries, messages } = await readWhole(t, ';multiline', asText([...entry, 'next']), 3);
  t.deepEqual([messages.slice(0, 2).join('\n'), messages[2]], [entry.join('\n'), 'next']);
  t.is(entries[0]._LINE_BREAK, 'line-max');
});

test('JSON lines become fields, beside the tag and the given fields', async (t) => {
  const data = '{"level":"warn","msg":"slow","_file_path":"forged"}\nplain\n';
  const { entries } = await readWhole(t, ';json;tag=web;ENV=a=b', data, 2);
  const shared = { SYSLOG_IDENTIFIER: 'web', ENV: 'a=b', _TRANSPORT: 'file', _HOSTNAME: 'here' };
  t.like(entries[0], { ...shared, PRIORITY: '4', MESSAGE: 'slow', FILE_PATH: 'forged' });
  t.like(entries[1], { ...shared, PRIORITY: '6', MESSAGE: 'plain' });
});

test('a pattern that is put in front takes its files over where they were', async (t) => {
  const bench = fileBench(t, '*.log');
  bench.write('app.log', 'a\n');
  await bench.start();
  await bench.sees('a');
  await bench.stop();
  bench.append('app.log', 'b\n');
  const inputs = ['app.log;tag=web', '*.log'].map((value) => readFileOptions(bench.path(value), Error));
  const input = await startFileInput(inputs, bench.intake);
  t.teardown(() => input.stop());
  t.like(await bench.intake.received(2), [{ SYSLOG_IDENTIFIER: 'app' }, { SYSLOG_IDENTIFIER: 'web', MESSAGE: 'b' }]);
});

test('bad options are refused with their cause', (t) => {
  for (const [value, message] of [
    ['', /needs a path/],
    ['a;tags=x', /no option 'tags'/],
    ['a;tag', /a word as its tag/],
    ['a;_PID=1', /cannot set the field '_PID'/],
    ['a;Env=1', /cannot set the field 'Env'/],
    ['a;json=yes', /true or false/],
    ['a;multiline=(', /bad multiline pattern/],
    ['a;encoding=klingon', /unknown encoding 'klingon'/],
    [{ path: 'a', fields: ['x'] }, /as a table/],
    [{ path: 'a', fields: { TEAM: [] } }, /no value for the field 'TEAM'/],
    [{ path: 'a', fields: { TEAM: ['one', ['two']] } }, /an array of strings, as the value of TEAM/],
    [`a${';TEAM=x'.repeat(257)}`, /at most 256 fields/],
  ] as const) {
    t.throws(() => readFileOptions(value, (complaint) => new Error(complaint)), { message });
  }
});
