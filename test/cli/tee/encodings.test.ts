import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import test from 'ava';
import { Decoder } from '../../../cli/tee/decoder.ts';
import { bytesFromText } from '../../../lib/base/bytes.ts';
import { maxLineBytes } from '../../../lib/base/limits.ts';
import { queryMessages, startUp, sync } from '../../support/fleet.ts';
import { eventually, scratchFolder, startWaxlog, waxlog } from '../../support/processes.ts';
import { seededRandom } from '../../support/random.ts';
import { bytes, startStandIn } from '../frontend/stand-in.ts';

const littleEndian = (text: string) => Buffer.from(text, 'utf16le');
const bigEndian = (text: string) => littleEndian(text).swap16();
const mark = '\ufeff';
/** Some of these characters have the byte of an LF in them, and U+0A00 U+0100 spells a whole one out of step. */
const lines = ['first', '', 'Њ上 \u0a00\u0100\u0a00 größe', '😀 last'];
const text = `${lines.join('\r\n')}\n`;
const forms = {
  'le-mark': littleEndian(mark + text),
  'be-mark': bigEndian(mark + text),
  le: littleEndian(text),
  be: bigEndian(text),
};

function decode(chunks: Buffer[]) {
  const warnings = [];
  const decoder = new Decoder((message) => warnings.push(message));
  return { text: chunks.map((chunk) => decoder.push(chunk)).join('') + decoder.end(), warnings };
}

function cut(data: Buffer, nextLength: () => number) {
  const chunks = [];
  for (let at = 0; at < data.length; at += chunks.at(-1).length) chunks.push(data.subarray(at, at + nextLength()));
  return chunks;
}

test('UTF-16 is copied exactly, and gives the entries that --file gives', async (t) => {
  const folder = scratchFolder();
  const up = await startUp({ args: ['--file', join(folder, '*.log')] });
  t.teardown(() => up.stop());
  for (const [name, input] of Object.entries(forms)) {
    const path = join(folder, `${name}.log`);
    const result = await waxlog(['tee', '-t', `tee-${name}`, path], { home: up.home, input });
    t.like(result, { status: 0, stdoutBytes: input, stderr: '' });
    t.deepEqual(readFileSync(path), input);
  }
  await eventually(async () => (await queryMessages(up.home, '_TRANSPORT=file')).length >= 4 * lines.length);
  await sync(up.home);
  for (const name of Object.keys(forms)) {
    for (const tag of [name, `tee-${name}`]) t.deepEqual(await queryMessages(up.home, '-t', tag), lines, tag);
  }
});

test('it does not matter where reads cut the input', (t) => {
  const random = seededRandom(16);
  for (const input of [...Object.values(forms), Buffer.from(text)]) {
    for (let round = 0; round < 40; round++) {
      const chunks = cut(input, () => 1 + random.below(9));
      t.deepEqual(decode(chunks), { text: bytesFromText(text), warnings: [] }, `seed ${random.seed}`);
    }
  }
  t.is(decode(cut(littleEndian('a\nb\nc'), () => 1)).text, 'a\nb\nc');
});

test('a long line of UTF-16 is passed on before it ends, with no character cut', (t) => {
  const long = `${mark}${'😀'.repeat(maxLineBytes / 8)}`;
  for (const input of [littleEndian(long), bigEndian(long)]) {
    const decoder = new Decoder(t.fail);
    const early = cut(input, () => 65_536).map((chunk) => decoder.push(chunk));
    t.not(early.join(''), '');
    t.true(early.join('') + decoder.end() === bytesFromText(long.slice(1)));
  }
});

test('a line that is not valid UTF-16 keeps its bytes, and spoils no other', (t) => {
  const input = Buffer.concat([littleEndian(`${mark}a\n\ud800\nb\n`), bytes('c')]);
  t.deepEqual(decode([input]), { text: 'a\n\x00\xd8\nb\nc', warnings: [] });
});

test('a short first line is logged without waiting for more', (t) => {
  for (const input of ['\n', 'a\n', 'ab\0\n']) t.is(new Decoder(t.fail).push(bytes(input)), input);
  t.is(new Decoder(t.fail).push(littleEndian(`${mark}a\n`)), 'a\n');
});

test('--json reads UTF-16, and a signal delivers its unfinished line', async (t) => {
  const agent = await startStandIn(t);
  const tee = startWaxlog(['tee', '--json'], agent);
  tee.child.stdin.write(littleEndian(`${mark}{"msg":"é"}\r\nhalf`));
  await eventually(() => agent.entries.length === 1);
  t.like(await tee.stop('SIGTERM'), { stderr: '' });
  t.deepEqual(agent.messages(), ['\xc3\xa9', 'half']);
});

const unread = {
  'CR-only text': [bytes('one\rtwo\r'), /has CR without LF.*tr '\\r' '\\n'/],
  'UTF-32': [bytes('\xff\xfe\0\0a\0\0\0\n\0\0\0'), /is in UTF-32.*iconv -f UTF-32 /],
  'Cyrillic UTF-16 with no mark': [bigEndian('один\nдва\n'), /looks like UTF-16BE .*iconv -f UTF-16BE /],
};

for (const [title, [input, cause]] of Object.entries(unread)) {
  test(`${title} is copied and logged as it is, and one line names the cause`, async (t) => {
    const agent = await startStandIn(t);
    const { status, stdoutBytes, stderr } = await waxlog(['tee'], { home: agent.home, input });
    t.deepEqual([status, stdoutBytes], [0, input]);
    t.is(agent.messages().join('\n'), input.toString('latin1').replace(/\n$/, ''));
    t.regex(stderr, /^waxlog tee: standard input .*\n$/);
    t.regex(stderr, cause);
  });
}

test('CR-only text is remarked on in UTF-16 and before an endless input ends, but a progress bar is not', (t) => {
  t.is(decode([littleEndian(`${mark}one\rtwo`)]).warnings.length, 1);
  const warnings = [];
  const decoder = new Decoder((message) => warnings.push(message));
  for (let count = 0; count < 3; count++) decoder.push(Buffer.alloc(maxLineBytes, 'line\r'));
  t.is(warnings.length, 1);
  for (const input of ['10%\r20%\rdone\n', 'one line\r']) t.deepEqual(decode(cut(bytes(input), () => 3)).warnings, []);
});
