import { existsSync } from 'node:fs';
import { join } from 'node:path';
import test from 'ava';
import { createToken, queryMessages, startCollector } from '../support/fleet.ts';
import { waxlog, waxlogOutput } from '../support/processes.ts';

test('contexts switch between collectors, each with its own pinned key', async (t) => {
  const [own, other] = await Promise.all([startCollector(), startCollector()]);
  t.teardown(() => Promise.all([own.stop(), other.stop()]));
  const { home } = own;
  const run = (...args) => waxlogOutput(args, { home });
  const failure = async (args, env?) => (await waxlog(args, { home, env })).stderr;
  await run('login', '--context', 'b', '--collector', other.address, '--token', await createToken(other, 'admin'));
  await waxlogOutput(['import', '-'], { home, input: 'MESSAGE=in b\nTAG=t\n\n', env: { WAXLOG_CONTEXT: 'b' } });
  t.deepEqual(await queryMessages(home, 'TAG=t'), []);

  await run('context', 'use', 'b');
  t.deepEqual(await queryMessages(home, 'TAG=t'), ['in b']);
  t.regex(await run('journalctl', '--verify'), /PASS: the journal is intact/);
  t.like(JSON.parse(await run('status', '-o', 'json')), {
    context: 'b',
    collector: { address: other.address, login: { role: 'admin' }, failure: undefined },
  });
  t.like(
    (await run('context', 'list', '-o', 'json'))
      .trim()
      .split('\n')
      .map((line) => JSON.parse(line)),
    [
      { name: 'default', current: false, collector: own.address },
      { name: 'b', current: true, role: 'admin' },
    ],
  );

  t.regex(await failure(['context', 'remove', 'b']), /is in use/);
  t.regex(await failure(['context', 'use', '../keys']), /cannot name a context/);
  t.regex(await failure(['journalctl'], { WAXLOG_CONTEXT: 'c' }), /context 'c' is not logged in/);
  await run('context', 'use', 'default');
  await run('context', 'remove', 'b');
  t.false(existsSync(join(home, 'contexts', 'b')));
  t.regex(await run('context'), /^NAME .*\ndefault +yes .* admin\n$/);
});
