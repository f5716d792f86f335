import { existsSync } from 'node:fs';
import { join } from 'node:path';
import test from 'ava';
import { queryJson, startUp, sync } from '../../../support/fleet.ts';
import { eventually, needing, scratchFolder, waxlog } from '../../../support/processes.ts';
import { pythonSender, succeed } from '../listening.ts';

needing(
  test,
  'logger',
  'python3',
)('what unchanged programs send reaches the journal', async (t) => {
  const [log, native] = ['log', 'native'].map((name) => join(scratchFolder(), name));
  const urls = [`unix://${log}`, 'udp://:0', 'tcp://:0'];
  const up = await startUp({ args: [...urls.flatMap((url) => ['--syslog', url]), '--journald-socket', native] });
  t.teardown(() => up.stop());
  await succeed('logger', ['-u', log, '-t', 'demo', 'unix']);
  for (const scheme of ['udp', 'tcp']) {
    const [, port] = await up.waitFor(new RegExp(`${scheme}://127.0.0.1:(\\d+)`));
    await succeed('logger', [`--${scheme}`, '-n', '127.0.0.1', '-P', port, '-t', 'demo', scheme]);
  }
  await succeed('python3', pythonSender("s.sendto(b'MESSAGE=native\\nSYSLOG_IDENTIFIER=demo\\n', paths[0])", native));
  const entries = await eventually(async () => {
    await sync(up.home);
    const found = await queryJson(up.home, '-t', 'demo');
    return found.length >= 4 && found;
  });
  const uid = String(process.getuid!());
  t.deepEqual(entries.map((entry) => [entry.MESSAGE, entry._TRANSPORT, entry._UID ?? entry._PEER_ADDRESS]).sort(), [
    ['native', 'journal', uid],
    ['tcp', 'syslog', '127.0.0.1'],
    ['udp', 'syslog', '127.0.0.1'],
    ['unix', 'syslog', uid],
  ]);
  t.is((await up.stop()).status, 0);
  t.false(existsSync(log));
});

test('a wrong syslog setting is one line, before anything starts', async (t) => {
  for (const [args, expected] of [
    [['--syslog', 'localhost:514'], /is not a syslog address; use unix:/],
    [['--syslog', 'tls://:0'], /give --syslog-cert and --syslog-key/],
    [['--syslog', 'tcp://:0', '--syslog-client-ca', 'ca.pem'], /--syslog-client-ca applies only to --syslog tls:/],
  ] as const) {
    const { status, stderr } = await waxlog(['up', '--listen', '127.0.0.1:0', ...args], { home: scratchFolder() });
    t.not(status, 0);
    t.regex(stderr, expected);
    t.is(stderr.trimEnd().split('\n').length, 1);
  }
});
