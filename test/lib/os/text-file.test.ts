import { createPrivateKey, X509Certificate } from 'node:crypto';
import { readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import test from 'ava';
import { readPem } from '../../../lib/os/text-file.ts';
import { createToken, startCollector } from '../../support/fleet.ts';
import { runProgram, scratchFolder, waxlog, waxlogOutput, waxlogPath } from '../../support/processes.ts';

const collector = await startCollector();
test.after.always(() => collector.stop());
const pem = readFileSync(join(collector.home, 'keys', 'authority.pem'), 'utf8');

const asNotepad = (text: string) => Buffer.from(`\ufeff${text.replaceAll('\n', '\r\n')}`, 'utf16le');

function saved(content: string | Buffer) {
  const path = join(scratchFolder(), 'file');
  writeFileSync(path, content);
  return path;
}

test('a PEM file reads the same however it was saved', (t) => {
  const forms = {
    bom: `\ufeff${pem}`,
    crlf: pem.replaceAll('\n', '\r\n'),
    cr: pem.replaceAll('\n', '\r'),
    utf16le: asNotepad(pem),
    utf16be: asNotepad(pem).swap16(),
    unmarkedUtf16le: Buffer.from(pem, 'utf16le'),
    unmarkedUtf16be: Buffer.from(pem, 'utf16le').swap16(),
    indented: pem.replace(/^/gm, '\u00a0 '),
    oneLine: pem.replaceAll('\n', ' '),
    latin1Comment: Buffer.from(`friendlyName: Z\xfcrich\n${pem}`, 'latin1'),
  };
  for (const [name, content] of Object.entries(forms)) t.is(readPem(saved(content)), pem, name);
});

test('a file that cannot be read as PEM gets its cause', (t) => {
  const locked = createPrivateKey(pem).export({ type: 'pkcs8', format: 'pem', cipher: 'aes-128-cbc', passphrase: 'x' });
  for (const [path, message] of [
    [saved(''), /^it is empty$/],
    [saved('hello'), /no PEM block/],
    [saved(pem.slice(0, -40)), /cut short/],
    [saved(pem.replace('\n', '\n> ')), /PRIVATE KEY block holds a character that is not base64/],
    [saved(locked), /has a passphrase/],
    [saved(new X509Certificate(pem).raw), /it is DER/],
    [saved(asNotepad(pem).subarray(0, -1)), /begins as UTF-16/],
    [saved(Buffer.from('fffe00002d000000', 'hex')), /UTF-32/],
    [scratchFolder(), /is a folder/],
    [join(scratchFolder(), 'x'.repeat(300)), /name is too long/],
    ['/dev/zero', /larger than 16 MiB/],
  ]) {
    t.throws(() => readPem(path), { message });
  }
});

const withText = (path: string, args: string[], home: string) =>
  runProgram('bash', ['-c', '"$@" "$(cat "$0")"', path, process.execPath, waxlogPath, ...args], { home });

test('a token, a verification key and a whole login work from UTF-16 files', async (t) => {
  const home = scratchFolder();
  const token = saved(asNotepad(`${await createToken(collector, 'reader')}\n`));
  t.is((await withText(token, ['login', '--collector', collector.address, '--token'], home)).status, 0);
  const folder = join(home, 'client');
  for (const path of readdirSync(folder).map((name) => join(folder, name))) {
    writeFileSync(path, asNotepad(readFileSync(path, 'utf8')));
  }
  t.regex(await waxlogOutput(['status'], { home }), /as reader/);
  const key = join(folder, 'verification-key');
  t.regex((await withText(key, ['journalctl', '--verify', '--verify-key'], home)).stdout, /PASS/);
  writeFileSync(join(folder, 'key.pem'), 'nonsense');
  t.regex((await waxlog(['status'], { home })).stderr, /cannot use \S+key\.pem: it has no PEM block/);
  writeFileSync(join(folder, 'key.pem'), '');
  t.regex((await waxlog(['status'], { home })).stderr, /key\.pem is missing or empty/);
});

test('a collector starts on an authority that was saved as UTF-16, and it is the same one', async (t) => {
  const first = await startCollector();
  await first.stop();
  const path = join(first.home, 'keys', 'authority.pem');
  const trusted = () => readFileSync(join(first.home, 'client', 'authority.pem'), 'utf8');
  const before = trusted();
  writeFileSync(path, asNotepad(readFileSync(path, 'utf8')));
  writeFileSync(join(first.home, 'keys', 'revoked'), asNotepad(`${'a'.repeat(64)} 2026-01-01T00:00:00Z gone\n`));
  await (await startCollector({ home: first.home })).stop();
  t.is(trusted(), before);
});

test('a token or a name that cannot be used gets its cause, and no secret is repeated', async (t) => {
  const token = await createToken(collector, 'agent');
  for (const [args, message] of [
    [['--token', token.slice(0, -3)], /it has 61 characters after its role, not 64/],
    [['--token', `TOKEN=${token}`], /other text stands before it/],
    [['--token', '/etc/waxlog/token'], /a file's name; give its text/],
    [['--name', 'n'.repeat(254)], /--name is .* it has 254 characters; use at most 253\n/],
    [['--name', 'web 1'], /--name is 'web 1', .* use letters, digits/],
  ]) {
    const { stderr } = await waxlog(['agent', '--collector', collector.address, ...args], { home: scratchFolder() });
    t.regex(stderr, message);
    t.false(stderr.includes(token.slice(13, 30)));
  }
});
