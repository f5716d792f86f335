import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import test from 'ava';
import { agentSettings, joinSettings, readAgentOptions } from '../../../agent/settings.ts';
import { daemonOptions } from '../../../cli/daemon.ts';
import { collectorSettings, readCollectorOptions } from '../../../collector/settings.ts';
import { Settings } from '../../../lib/os/settings.ts';
import { scratchFolder } from '../../support/processes.ts';

for (const name of Object.keys(process.env)) if (name.startsWith('WAXLOG_')) delete process.env[name];

const specs = {
  collector: [...collectorSettings, ...daemonOptions],
  agent: [...joinSettings, ...agentSettings, ...daemonOptions],
};
const repositoryFile = (path: string) => readFileSync(new URL(`../../../${path}`, import.meta.url), 'utf8');

function settingsFrom(content: string | Buffer, flags = {}, daemon = 'collector') {
  const filePath = join(scratchFolder(), 'waxlog.toml');
  writeFileSync(filePath, content);
  return new Settings(daemon, specs[daemon], {
    flagValues: (name) => flags[name] ?? [],
    filePath,
    isFileRequired: true,
  });
}

const clean = '# café\n[collector]\nlisten = "0.0.0.0:1"\nmax-age = "90d"\ntls-name = ["a", "b"]\n';

test.serial('a flag wins over a variable, and that over the file, and lists are not merged', (t) => {
  Object.assign(process.env, { WAXLOG_LISTEN: ':2', WAXLOG_TLS_NAME: 'c  d\n', WAXLOG_MAX_AGE: '' });
  t.teardown(() => ['LISTEN', 'TLS_NAME', 'MAX_AGE'].forEach((name) => delete process.env[`WAXLOG_${name}`]));
  const { listen, tlsNames, retention } = readCollectorOptions(settingsFrom(clean, { listen: [':3'] }));
  t.deepEqual([listen.port, tlsNames, retention.maxAgeUs], [3, ['c', 'd'], 90 * 86_400e6]);
});

test("a file as people save it gives the clean file's settings", (t) => {
  const forms = {
    bom: `\ufeff${clean}`,
    crlf: clean.replaceAll('\n', '\r\n'),
    cr: clean.replaceAll('\n', '\r'),
    unfinished: clean.trimEnd(),
    utf16le: Buffer.from(`\ufeff${clean}`, 'utf16le'),
    unmarkedUtf16: Buffer.from(clean, 'utf16le'),
    utf16be: Buffer.from(`\ufeff${clean}`, 'utf16le').swap16(),
  };
  const wanted = readCollectorOptions(settingsFrom(clean));
  t.deepEqual(wanted.tlsNames, ['a', 'b']);
  for (const [name, content] of Object.entries(forms))
    t.deepEqual(readCollectorOptions(settingsFrom(content)), wanted, name);
});

test('a mistake gets one line that names its place and cause', (t) => {
  const mistakes = [
    [Buffer.from(clean, 'latin1'), /line 1 is not UTF-8; save the file as UTF-8$/],
    [Buffer.from('[collector]\n\0'), /line 2 is not UTF-8/],
    [clean.replace('listen = ', 'listen =\u00a0'), /line 3: it holds the character U\+00A0/],
    [clean.replace('"90d"', '\u201c90d\u201d'), /line 4: it holds the character U\+201C/],
    [clean.replace('"90d"', '90d'), /line 4: .*; put text, sizes and addresses in quotes$/],
    [clean.replace('"90d"', '90'), /^max-age in \S+ is '90'; give a time span with its unit/],
    [clean.replace('max-age', 'max_age'), /\[collector\] has no setting 'max_age'/],
    [clean.replace('[collector]', ''), /'listen' stands outside the tables/],
    [clean.replace('"0.0.0.0:1"', '[":1", ":2"]'), /^listen in \S+ takes one value/],
    [clean.replace('0.0.0.0:1', 'tcp://x'), /^listen in \S+ is 'tcp:\/\/x'; give an address/],
  ];
  for (const [content, message] of mistakes) {
    t.notRegex(t.throws(() => readCollectorOptions(settingsFrom(content)), { code: 'usage', message }).message, /\n/);
  }
  t.notRegex(t.throws(() => settingsFrom('[agent]\ntoken = waxlog-agent-secret\n')).message, /secret/);
});

test('the example file is valid, with its commented settings too', (t) => {
  const example = repositoryFile('deploy/waxlog.toml').replace(/^# (?=[\w-]+ = )/gm, '');
  t.like(readCollectorOptions(settingsFrom(example)), { listen: { host: '0.0.0.0', port: 7514 } });
  t.like(readAgentOptions(settingsFrom(example, {}, 'agent')), { collectorAddresses: ['logs.example.com:7514'] });
});

test("an agent's collectors may be an array, and each is checked", (t) => {
  const read = (list: string) => readAgentOptions(settingsFrom(`[agent]\ncollector = ${list}\n`, {}, 'agent'));
  t.deepEqual(read('["a", "[::1]:9"]').collectorAddresses, ['a:7514', '[::1]:9']);
  t.throws(() => read('["a,b", "c"]'), { message: /^collector in \S+ is 'a,b'; give an address/ });
});
