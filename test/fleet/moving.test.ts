import { spawnSync } from 'node:child_process';
import { readFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import test from 'ava';
import { loadIdentity } from '../../lib/rpc/identity.ts';
import { AccessService } from '../../proto/gen/waxlog/v1/access_pb.ts';
import { queryJson, startAgent, sync } from '../support/fleet.ts';
import { connectAs } from '../support/members.ts';
import { runProgram, scratchFolder, skipping, startProgram, waxlogOutput, waxlogPath } from '../support/processes.ts';

const canRename = spawnSync('unshare', ['-ru', 'hostname', 'other']).status === 0;
const withHostNames = canRename ? test : skipping(test, 'user namespaces');

const guide = readFileSync(new URL('../../docs/guides/deploy.md', import.meta.url), 'utf8').split(
  '## Moving a collector',
)[1];
const [pack, unpack, finish] = [...guide.matchAll(/```sh\n(.*?)```/gs)].map(([, commands]) => commands);

async function startOn(t, host: string, home: string, address = '127.0.0.1:0') {
  const command = [process.execPath, waxlogPath, 'up', '--listen', address];
  const up = startProgram('unshare', ['-ru', 'sh', '-c', 'hostname "$0" && exec "$@"', host, ...command], { home });
  t.teardown(() => up.stop());
  await up.waitFor(/--verify/);
  return { ...up, home, address: (await up.waitFor(/listening on (\S+)/))[1] };
}

/** Runs commands of the manual. The test itself stops and starts the daemons. */
async function follow(t, commands: string, home: string, cwd: string) {
  const script = `systemctl() { :; }; waxlog() { "${process.execPath}" "${waxlogPath}" "$@"; }\n${commands}`;
  const { status, stdout, stderr } = await runProgram('sh', ['-ec', script], { home, cwd });
  t.is(status, 0, stderr);
  return stdout;
}

const log = (home: string, text: string) => waxlogOutput(['logger', '-t', 'move', text], { home });

withHostNames('the guide moves a collector, and shuts out the old machine alone', async (t) => {
  const old = await startOn(t, 'old-host', scratchFolder());
  const agent = await startAgent(old, { args: ['--name', 'web1'] });
  t.teardown(() => agent.stop());
  await log(old.home, 'before');
  await sync(old.home);
  await old.stop();
  await log(agent.home, 'meanwhile');

  const home = join(scratchFolder(), 'home');
  await follow(t, pack, old.home, dirname(home));
  await follow(t, unpack, home, dirname(home));
  const moved = await startOn(t, 'new-host', home, old.address);
  t.regex(await follow(t, finish, home, dirname(home)), /PASS[^]*Revoked the admin root@old-host/);
  await waxlogOutput(['agents', 'revoke', 'old-host'], { home });
  await moved.waitFor(/this home's own agent goes on with a new one/);

  for (const folder of ['client', 'agent']) {
    const left = connectAs(t, loadIdentity(join(old.home, folder)));
    await t.throwsAsync(left.call(AccessService.method.renew, {}), { message: /old-host was revoked/ });
  }
  await sync(agent.home);
  await log(home, 'after');
  await sync(home);
  t.regex(await waxlogOutput(['status'], { home }), /login: +root@new-host as admin/);
  t.deepEqual((await queryJson(home, '-t', 'move')).map((entry) => `${entry._WAXLOG_AGENT} ${entry.MESSAGE}`).sort(), [
    'old-host after',
    'old-host before',
    'web1 meanwhile',
  ]);
  t.deepEqual(await queryJson(home, 'MESSAGE_ID=7c1f0a6d53b94e0c9a41d2e8b6f30571'), []);
  t.notRegex(await waxlogOutput(['status'], { home: agent.home }), /ALARM/);
});
