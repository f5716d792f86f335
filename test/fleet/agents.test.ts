import { hostname } from 'node:os';
import test from 'ava';
import { FleetService } from '../../proto/gen/waxlog/v1/fleet_pb.ts';
import { queryMessages, startAgent, startCollector } from '../support/fleet.ts';
import { connectAs, issue } from '../support/members.ts';
import { eventually, waxlog, waxlogOutput } from '../support/processes.ts';

const collector = await startCollector();
const { home } = collector;
test.after.always(() => collector.stop());

const listed = async (...args: string[]) =>
  (await waxlogOutput(['agents', '-o', 'json', ...args], { home }))
    .split('\n')
    .flatMap((line) => (line ? [JSON.parse(line)] : []));

test.serial('an idle agent reports, adds no entry, and says so when it is revoked', async (t) => {
  const agent = await startAgent(collector, { args: ['--name', 'idle', '--spool-size', '1M'] });
  t.teardown(() => agent.stop());
  const version = (await waxlogOutput(['--version'])).trim().split(' ')[1];
  const row = await eventually(async () => (await listed()).find(({ host }) => host));
  t.like(row, {
    name: 'idle',
    state: 'active',
    host: hostname(),
    version,
    backlog_bytes: 0,
    spool_limit_bytes: 2 ** 20,
  });
  t.like(row, { losses: 0, entries_per_second: 0, witness_alarm: null, address: '127.0.0.1' });
  t.is(Math.round((row.certificate_expires_at_us - row.last_contact_us) / 86_400e6), 365);
  t.deepEqual(await queryMessages(home), []);

  t.is(await waxlogOutput(['agents', 'revoke', 'idle'], { home }), 'Revoked the agent idle.\n');
  await agent.waitFor(/idle was revoked; remove key.pem and certificate.pem/);
  t.deepEqual(
    (await listed('--all')).map(({ role }) => role),
    ['admin'],
  );
});

test.serial("an agent's own words stay text in the table", async (t) => {
  const report = {
    host: 'a\x1b[2J',
    version: '9',
    alarm: 'fork\nALARM',
    backlogBytes: 2048n,
    losses: 2n,
    lostEntries: 31n,
  };
  await connectAs(t, await issue(collector, 'agent', 'odd')).call(FleetService.method.report, { report });
  const [heading, row, ...rest] = (await waxlogOutput(['agents'], { home })).split('\n');
  t.is(heading.replace(/ +/g, ' '), 'NAME STATE HOST VERSION CONTACT BACKLOG RATE LOSSES EXPIRES WITNESS');
  t.regex(row, /^odd +\w+ +a\\x1b\[2J +9 +\d+\w+ ago +2\.0K +0\/s +2 \(31 entries\) +20\S+ +ALARM$/);
  t.deepEqual(rest, ['ALARM from odd: fork\\x0aALARM', '']);
});

test.serial('a mistake gets one line', async (t) => {
  for (const [args, message] of [
    ['agents revoke nobody', /^waxlog agents: no member is called 'nobody'; .*\n$/],
    ['agents revoke odd --all', /revoke takes no --all/],
    ['agents -o yaml', /--output takes text or json/],
    ['token list --role agent', /list takes no --role/],
  ]) {
    const { status, stderr } = await waxlog(args.split(' '), { home });
    t.is(status, 1);
    t.regex(stderr, message);
  }
});
