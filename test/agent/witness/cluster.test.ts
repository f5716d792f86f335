import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import test from 'ava';
import { Chains } from '../../../agent/witness/chains.ts';
import { Witness } from '../../../agent/witness/witness.ts';
import { sealRoutes } from '../../../collector/services/seal.ts';
import { serve } from '../../../collector/services/server.ts';
import { collect, mapEach } from '../../../lib/base/batches.ts';
import { WaxlogError } from '../../../lib/base/error.ts';
import { formatAddress } from '../../../lib/os/address.ts';
import { realDisk } from '../../../lib/os/disk.ts';
import { SealService } from '../../../proto/gen/waxlog/v1/seal_pb.ts';
import { authorityIn, connectAs, issue } from '../../support/members.ts';
import { eventually, scratchFolder } from '../../support/processes.ts';
import { copyOf, openSealed } from '../../support/sealed.ts';

console.error = () => undefined;

const home = scratchFolder();
const authority = await authorityIn(home);
const serverIdentity = { ...(await authority.issueServer([])), authorityPem: authority.certificatePem };
const member = await issue({ home, address: '' }, 'agent', 'witness');

/** A journal that has been stopped, with its seals from 0 on. */
async function journalOf(count: number, base?) {
  const journal = await openSealed(base && copyOf(base.home));
  const seals = base ? [...base.seals] : [journal.sealer.published.seal];
  while (seals.length < count) await journal.sealer.seal().then(() => seals.push(journal.sealer.published.seal));
  await journal.store.close();
  return { home: journal.home, id: journal.store.state.journalId, seals };
}

const trunk = await journalOf(3);
const [first, forked, second] = [await journalOf(7, trunk), await journalOf(7, trunk), await journalOf(4)];

/** The real seal service on a copy of `journal`. `listCopy` stands for the cluster's store, if there is one. */
async function collectorOn(t, journal, listCopy?, flush?) {
  const { store, sealer } = await openSealed(copyOf(journal.home));
  const seals = async function* (journalId: string, fromNumber: bigint) {
    yield await listCopy(journalId, Number(fromNumber));
  };
  const guards = { refusalOf: () => undefined, onCall: () => undefined, trail: { refused: () => undefined } };
  const routes = sealRoutes(store, sealer, listCopy && { seals, flush });
  const server = await serve(routes, { host: '127.0.0.1', port: 0 }, serverIdentity, guards);
  t.teardown(() => server.stop().then(() => store.close()));
  return connectAs(t, { ...member, collectorAddresses: [formatAddress(server.address)] });
}

const copyWith = (journal, numbers: number[]) => (journalId: string, fromNumber: number) =>
  numbers.flatMap((number) => (journalId === journal.id && number >= fromNumber ? journal.seals[number] : []));

async function witnessIn(t, folder = scratchFolder()) {
  const witness = await Witness.open(realDisk, folder, { addNow: () => undefined, hostFields: [] });
  const stopping = new AbortController();
  const running = witness.run(stopping.signal);
  const stop = () => (stopping.abort(), running);
  t.teardown(stop);
  const kept = () => readFileSync(join(folder, 'witnessed-seals'), { encoding: 'utf8', flag: 'a+' });
  return {
    folder,
    stop,
    kept,
    alarms: () => witness.alarms,
    alarm: () => eventually(() => witness.alarms[0]),
    visit(connection, ...seals) {
      witness.onConnected(connection, authority.certificatePem);
      for (const seal of seals) witness.onSeal(seal);
    },
    /** Until it has a trail for so many chains, and no question left about any. */
    settled: (count: number) => eventually(() => new RegExp(`^\\w+\n(.+\n){${count}}$`).test(kept())),
  };
}

async function witnessOfFirst(t) {
  const agent = await witnessIn(t);
  agent.visit(await collectorOn(t, first), first.seals[6]);
  await agent.settled(1);
  return agent;
}

const copies = { whole: [0, 1, 2, 3, 4, 5, 6], behind: [0, 1] };

for (const [title, numbers] of Object.entries(copies)) {
  test(`a failover is no alarm where the cluster's copy is ${title}, and the first chain is still held to`, async (t) => {
    const agent = await witnessOfFirst(t);
    agent.visit(await collectorOn(t, second, copyWith(first, numbers)), second.seals[3]);
    await agent.settled(2);
    await agent.stop();
    t.deepEqual(agent.alarms(), []);

    const restarted = await witnessIn(t, agent.folder);
    restarted.visit(await collectorOn(t, trunk, copyWith(second, [0])));
    t.regex(await restarted.alarm(), /seal 6 of .* is gone;/);
  });
}

test("another seal under the same number in the cluster's copy is an alarm", async (t) => {
  const agent = await witnessOfFirst(t);
  agent.visit(await collectorOn(t, second, copyWith(forked, copies.whole)), second.seals[3]);
  t.regex(await agent.alarm(), /seal 6 of .* has been replaced by another/);
});

test('a single collector with a new journal is an alarm, once, even before it acknowledges anything', async (t) => {
  const agent = await witnessOfFirst(t);
  const replaced = await collectorOn(t, second);
  agent.visit(replaced);
  t.regex(await agent.alarm(), /seal 6 of .* is gone, with all of its journal/);
  agent.visit(replaced, second.seals[3]);
  await agent.settled(1);
  t.is(agent.alarms().length, 1);
});

test('while the copy is unavailable the new chain is witnessed, and the question outlasts a restart', async (t) => {
  const agent = await witnessOfFirst(t);
  const away = () => Promise.reject(new WaxlogError('unavailable', 'ClickHouse is down'));
  agent.visit(await collectorOn(t, second, away), second.seals[1], second.seals[3]);
  await eventually(() => new RegExp(`^\\w+ ${first.id}\n(.+\n){2}$`).test(agent.kept()));
  await agent.stop();
  t.deepEqual(agent.alarms(), []);

  const restarted = await witnessIn(t, agent.folder);
  restarted.visit(await collectorOn(t, second, copyWith(forked, copies.whole)));
  t.regex(await restarted.alarm(), /has been replaced by another/);
});

test('the service lists its own chain by id too, refuses a malformed id, and syncs only with the cluster', async (t) => {
  const flush = () => Promise.reject(new WaxlogError('unavailable', 'ClickHouse is down'));
  const connection = await collectorOn(t, second, () => [], flush);
  const list = async (id: string) => {
    const responses = connection.stream(SealService.method.listSeals, { journalId: Buffer.from(id, 'hex') });
    return collect(mapEach(responses, ({ seals }) => seals));
  };
  t.is((await list(second.id)).length, 4);
  await t.throwsAsync(list('00'), { code: 'invalid' });
  await t.throwsAsync(connection.call(SealService.method.sync, {}), { message: 'ClickHouse is down' });
});

test('the 64 chains that were witnessed last are kept', (t) => {
  const chains = new Chains();
  const claim = (id: number) => chains.claim({ body: { journalId: Buffer.of(id) }, hash: Buffer.of(id) });
  for (let id = 0; id < 64; id++) claim(id);
  [0, 64].forEach(claim);
  const kept = chains.seals.map(({ hash }) => hash[0]);
  t.deepEqual([kept.length, kept[0], kept.slice(-2)], [64, 2, [0, 64]]);
});
