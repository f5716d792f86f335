import test from 'ava';
import { waxlog } from '../../support/processes.ts';

const refusals = {
  '--image=disk.raw': /does not mount disk images; mount it and use --root/,
  '--relinquish-var': /no volatile journal/,
  '-u nginx --vacuum-time=1d': /all hosts and units, so --unit cannot narrow it/,
  '-D store --rotate': /--directory only reads/,
  '--vacuum-size=lots': /--vacuum-size takes a value such as 500M, not 'lots'/,
  '-D store --file x': /give --directory or --file, not both/,
  '--order=size': /--order takes time or arrival/,
  '-S soon': /--since takes a time such as/,
  nginx: /'nginx' is neither FIELD=VALUE/,
  '/no/such/program': /for a program on another host, match _EXE=PATH/,
  '-c s=1;i=2': /is not a waxlog cursor/,
};

for (const [line, reason] of Object.entries(refusals)) {
  test.serial(`${line} is refused in one line, with no collector needed`, async (t) => {
    const { status, stdout, stderr } = await waxlog(['journalctl', ...line.split(' ')]);
    t.deepEqual([status, stdout, stderr.split('\n').length], [1, '', 2]);
    t.regex(stderr, reason);
  });
}

test('--new-id128 prints one random id in four forms', async (t) => {
  const { stdout } = await waxlog(['journalctl', '--new-id128']);
  const ids = stdout.replace(/[-,]/g, '').match(/[0-9a-f]{32}/g)!;
  t.deepEqual([ids.length, new Set(ids).size], [4, 1]);
  t.false((await waxlog(['journalctl', '--new-id128'])).stdout.includes(ids[0]));
});
