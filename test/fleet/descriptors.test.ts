import { once } from 'node:events';
import { readdirSync } from 'node:fs';
import { connect } from 'node:net';
import test from 'ava';
import { fitServerLimits } from '../../collector/descriptors.ts';
import { serverLimits } from '../../collector/services/limits.ts';
import { parseAddress } from '../../lib/os/address.ts';
import { AccessService } from '../../proto/gen/waxlog/v1/access_pb.ts';
import { createToken, queryMessages, sync } from '../support/fleet.ts';
import { connectAs, connectBare, issue, plainBatch, writeBatches } from '../support/members.ts';
import {
  eventually,
  scratchFolder,
  startProgram,
  startWaxlog,
  waxlogOutput,
  waxlogPath,
} from '../support/processes.ts';

const { renew } = AccessService.method;
const namesLimit = /all that its limit of 256 open files allows; raise the collector's limit \(ulimit -n/;

test('under ulimit -n 256, 300 members leave the store its descriptors and an admin a way in', async (t) => {
  const home = scratchFolder();
  const command = [process.execPath, waxlogPath, 'collector', '--listen', '127.0.0.1:0', '--http', '127.0.0.1:0'];
  const daemon = startProgram('sh', ['-c', 'ulimit -n 256 && exec "$@"', 'sh', ...command], { home });
  t.teardown(() => daemon.stop());
  const collector = { home, address: (await daemon.waitFor(/listening on (\S+)/))[1] };
  const identity = await issue(collector, 'agent', 'clone');
  const writer = connectAs(t, identity);
  await writer.call(renew, {});

  // They stay connected whatever they are told, as a careless client would.
  const admitted = [];
  const refusals = [];
  while (admitted.length + refusals.length < 300) {
    const client = await connectBare(t, identity);
    const { code, message } = await client.call(renew);
    if (code === 0) admitted.push(client);
    else refusals.push(message);
  }
  t.true(admitted.length >= 40);
  t.is(new Set(refusals).size, 1);
  t.regex(refusals[0], namesLimit);

  const metricsAddress = (await daemon.waitFor(/metrics are at http:\/\/(\S+)/))[1];
  for (const address of [collector.address, metricsAddress]) {
    const sockets = Array.from({ length: 300 }, () => connect(parseAddress(address)).on('error', () => undefined));
    t.teardown(() => sockets.forEach((socket) => socket.destroy()));
    await Promise.allSettled(sockets.map((socket) => once(socket, 'connect')));
  }
  t.deepEqual(await writeBatches(writer, [plainBatch({ SYSLOG_IDENTIFIER: 'full', MESSAGE: 'stored' })]), ['']);
  await sync(home);
  t.deepEqual(await queryMessages(home, '-t', 'full', '-g', 'stor'), ['stored']);
  t.regex(await waxlogOutput(['journalctl', '--verify'], { home }), /PASS/);
  t.regex(await waxlogOutput(['status'], { home }), new RegExp(`ALARM: .*${namesLimit.source}`));
  t.true(readdirSync(`/proc/${daemon.child.pid}/fd`).length <= 256 - 256 / 8);

  const args = ['agent', '--collector', collector.address, '--token', await createToken(collector, 'agent')];
  const agent = startWaxlog(args, { home: scratchFolder() });
  t.teardown(() => agent.stop());
  await agent.waitFor(namesLimit);
  for (const { session } of admitted) session.destroy();
  await eventually(() => /agent connected/.test(agent.stderr()));
  t.is(
    daemon
      .stderr()
      .split('\n')
      .filter((line) => namesLimit.test(line)).length,
    1,
  );
  t.notRegex(daemon.stderr(), /EMFILE|open files:|check its disk/);
});

test("the manual's figures for a limit of open files hold", (t) => {
  const membersAt = (limit: number) => {
    const { connections, adminConnections } = fitServerLimits({ hasAgent: false, hasCluster: false }, limit);
    return connections.total - adminConnections;
  };
  t.deepEqual([256, 1024, 4096].map(membersAt), [48, 622, 2932]);
  t.is(fitServerLimits({ hasAgent: true, hasCluster: true }, 32_768), serverLimits);
});
