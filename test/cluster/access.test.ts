import { once } from 'node:events';
import { rmSync } from 'node:fs';
import { connect, createServer } from 'node:net';
import { dirname, join } from 'node:path';
import { create, toBinary } from '@bufbuild/protobuf';
import test from 'ava';
import { SharedContacts } from '../../collector/cluster/access/contacts.ts';
import { BoardTable } from '../../collector/cluster/board-table.ts';
import { ClickHouse } from '../../collector/cluster/clickhouse/client.ts';
import { openBoard } from '../../collector/cluster/format.ts';
import { Fleet } from '../../collector/fleet/fleet.ts';
import { collect, mapEach } from '../../lib/base/batches.ts';
import { toHex } from '../../lib/base/bytes.ts';
import { fieldValue } from '../../lib/formats/entry.ts';
import { silencePeriods } from '../../lib/rpc/fleet.ts';
import { loadIdentity, newKeyPem, publicKeyOf } from '../../lib/rpc/identity.ts';
import { hashToken } from '../../lib/rpc/token-id.ts';
import { formatToken, parseToken } from '../../lib/rpc/token.ts';
import { AccessService, Role } from '../../proto/gen/waxlog/v1/access_pb.ts';
import { AccessHeadSchema, AccessNoticeSchema } from '../../proto/gen/waxlog/v1/cluster_pb.ts';
import { AgentReportSchema, FleetService } from '../../proto/gen/waxlog/v1/fleet_pb.ts';
import { startAgent, startCollector } from '../support/fleet.ts';
import { authorityIn, connectAs, issue } from '../support/members.ts';
import { eventually, scratchFolder, waxlog, waxlogOutput } from '../support/processes.ts';
import { openTestStore } from '../support/store.ts';
import { newDatabase, onServers, startCluster } from './support.ts';

const onCluster = onServers(test);
const { enrol, renew, createToken, listTokens, revokeToken } = AccessService.method;
const { listMembers, revokeMember } = FleetService.method;

/** An admin's calls to one collector, which cost far less than commands. */
async function adminOf(t, collector) {
  const login = loadIdentity(join(collector.home, 'client'));
  const connection = connectAs(t, login);
  const members = async () => collect(mapEach(connection.stream(listMembers, {}), (part) => part.members));
  return {
    call: (method, request = {}) => connection.call(method, request),
    token: (terms = {}) => connection.call(createToken, { role: Role.AGENT, ...terms }),
    tokens: () => collect(mapEach(connection.stream(listTokens, {}), (part) => part.tokens)),
    agents: async () => (await members()).filter(({ role }) => role === Role.AGENT).map(({ name }) => name),
    async enrol({ token }, name: string, keyPem = newKeyPem()) {
      const answer = await connection.call(enrol, { token, name, publicKey: publicKeyOf(keyPem) });
      return { ...answer, keyPem };
    },
    /** Resolves to the refusal, or to 'good'. */
    judge: ({ keyPem, certificatePem }) =>
      connectAs(t, { ...login, keyPem, certificatePem })
        .call(renew, {})
        .then(
          () => 'good',
          (error) => error.message,
        ),
  };
}

/** A way to ClickHouse that the test can cut. */
async function openLine(t, database) {
  const [url, sockets] = [new URL(database.urls[0]), new Set()];
  const line = { isCut: false, cut: () => ((line.isCut = true), sockets.forEach((socket) => socket.destroy())) };
  const server = createServer((near) => {
    if (line.isCut) return near.destroy();
    const far = connect(Number(url.port), url.hostname);
    sockets.add(near).add(far);
    near.on('error', () => far.destroy()).pipe(far);
    far.on('error', () => near.destroy()).pipe(near);
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  t.teardown(() => (line.cut(), server.close()));
  const args = ['--clickhouse', `http://127.0.0.1:${server.address().port}${url.pathname}`];
  const start = async (options = {}) => {
    const collector = await startCollector({ ...options, args: [...args, '--authority', database.authorityFile] });
    t.teardown(() => collector.stop('SIGKILL'));
    return collector;
  };
  return Object.assign(line, { start });
}

async function boardOf(t, database, chain: number, key?: Buffer) {
  const clickhouse = new ClickHouse({ servers: [new URL(database.urls[0])], database: database.name });
  t.teardown(() => clickhouse.close());
  if (key) return new BoardTable(clickhouse, key, chain);
  return openBoard(clickhouse, await authorityIn(dirname(dirname(database.authorityFile))), chain);
}

onCluster('tokens, members and revocations hold on both collectors', async (t) => {
  const { collectors } = await startCluster(t);
  const [a, b] = await Promise.all(collectors.map((collector) => adminOf(t, collector)));
  const token = await a.token({ uses: 3 });
  const web = await b.enrol(token, 'web');
  t.like(await a.tokens(), [{ id: token.id, usesLeft: 2 }]);
  t.is(await a.judge(web), 'good');
  t.like(await a.enrol(token, 'web', web.keyPem), { name: 'web' });
  t.regex((await a.enrol(token, 'web')).name, /^web-[\da-f]{12}$/);
  t.like(await b.tokens(), [{ usesLeft: 1 }]);
  await b.call(revokeToken, { id: token.id });
  await t.throwsAsync(a.enrol(token, 'late'), { message: /the token was revoked/ });

  const brief = await a.token({ lifetimeSeconds: 1n });
  const expired = await issue(collectors[0], 'agent', 'web', { keyPem: web.keyPem, ageMs: 400 * 86_400_000 });
  t.regex(await b.judge(expired), /no current certificate/);
  const reader = await b.enrol(await a.token({ role: Role.READER }), 'web', web.keyPem);
  t.like(reader, { name: 'web', role: Role.READER });
  await eventually(async () => /in another role/.test(await a.judge(web)));
  t.is(await a.judge(reader), 'good');

  const agent = await startAgent(collectors[0], { address: collectors[1].address, args: ['--name', 'db'] });
  t.teardown(() => agent.stop('SIGKILL'));
  const table = () => waxlogOutput(['agents'], { home: collectors[0].home });
  await eventually(async () => /^db +active +\S+ +\d/m.test(await table()));
  await a.call(revokeMember, { name: 'db' });
  await agent.waitFor(/db was revoked/);
  t.like(await b.enrol(await b.token(), 'db'), { name: 'db' });
  await t.throwsAsync(b.enrol(brief, 'late'), { message: /the token expired/ });
  t.deepEqual(await a.tokens(), []);
  t.deepEqual(await a.agents(), await b.agents());
  t.regex(await table(), /^db +away +- /m);
});

onCluster('a use of a token, or a name, that is raced for on two collectors is given out once', async (t) => {
  const { database, collectors } = await startCluster(t);
  const admins = await Promise.all(collectors.map((collector) => adminOf(t, collector)));
  // A collector that dies after its claim may have granted it.
  const [heads, keyPem] = [await boardOf(t, database, 0), newKeyPem()];
  const claims = [{ key: 'held', record: { case: 'member', value: { publicKey: publicKeyOf(keyPem) } } }];
  await heads.post('access-head', [
    { number: 7, body: toBinary(AccessHeadSchema, create(AccessHeadSchema, { claims })) },
  ]);

  const race = (token, count: number, nameOf) =>
    Promise.all(
      Array.from({ length: count }, (_, at) =>
        admins[at % 2].enrol(token, nameOf(at)).then(
          ({ name }) => name,
          ({ message }) => message.split(';')[0],
        ),
      ),
    );
  for (const uses of [1, 1, 7]) {
    const token = await admins[0].token({ uses });
    const answers = await race(token, 2 * uses + 2, (at) => `${token.id}-${at}`);
    t.is(answers.filter((answer) => answer.startsWith(token.id)).length, uses);
    t.is(answers.filter((answer) => answer.endsWith('the token is used up')).length, uses + 2);
  }
  const unlimited = await admins[1].token({ uses: 0 });
  const names = await race(unlimited, 20, (at) => `host${at >> 1}`);
  t.is(new Set(names.filter((name) => /^host\d(-[\da-f]{12})?$/.test(name))).size, 20);
  t.is(names.filter((name) => /^host\d$/.test(name)).length, 10);

  t.regex((await admins[0].enrol(unlimited, 'held')).name, /^held-/);
  t.like(await admins[1].enrol(unlimited, 'held', keyPem), { name: 'held' });
});

onCluster('a history joins, and revocations outlast an outage, restarts and a doctored board', async (t) => {
  const alone = await startCollector();
  t.teardown(() => alone.stop());
  const old = await adminOf(t, alone);
  const token = await old.token({ uses: 4 });
  const [gone, kept, later] = await Promise.all(['gone', 'kept', 'later'].map((name) => old.enrol(token, name)));
  await old.call(revokeMember, { name: 'gone' });
  await alone.stop();
  const database = await newDatabase({ home: alone.home });
  const [first, line] = await Promise.all([database.startCollector({ home: alone.home }), openLine(t, database)]);
  t.teardown(() => first.stop('SIGKILL'));
  line.cut();
  let second = await line.start();
  let [a, b] = await Promise.all([adminOf(t, first), adminOf(t, second)]);
  t.regex(await b.judge(gone), /is new, and needs ClickHouse/);
  line.isCut = false;
  await eventually(async () => /gone was revoked/.test(await b.judge(gone)));
  t.like(await b.tokens(), [{ id: token.id, usesLeft: 1 }]);
  t.deepEqual(await b.agents(), ['kept', 'later']);

  line.cut();
  await second.stop('SIGKILL');
  b = await adminOf(t, (second = await line.start({ home: second.home })));
  t.regex(await b.judge(gone), /gone was revoked/);
  t.is(await b.judge(kept), 'good');
  const login = await waxlog(
    ['login', '--collector', second.address, '--token', formatToken({ ...parseToken(token.token), role: 'reader' })],
    { home: scratchFolder() },
  );
  t.regex(login.stderr, /enrolment needs ClickHouse: .*ClickHouse at 127/);
  await t.throwsAsync(b.token(), { message: /a new token needs ClickHouse/ });
  await t.throwsAsync(b.call(revokeMember, { name: 'later' }), { message: /others cannot be told yet/ });
  t.regex(await b.judge(later), /later was revoked/);
  line.isCut = false;
  await eventually(async () => /later was revoked/.test(await a.judge(later)));

  // The collector that revoked 'later' goes for good, and so does all that the board says of access.
  await Promise.all([first, second].map((collector) => collector.stop('SIGKILL')));
  rmSync(second.home, { recursive: true });
  await database.mutate('board', ["DELETE WHERE topic LIKE 'access%'"]);
  const forged = { ...parseToken(token.token), secret: Buffer.alloc(parseToken(token.token).secret.length) };
  const facts = [
    { key: toHex(hashToken(forged)), record: { case: 'token', value: { role: Role.ADMIN, expiresAtUs: 2n ** 52n } } },
  ];
  const [notices, heads] = await Promise.all([7, 0].map((chain) => boardOf(t, database, chain, Buffer.alloc(32))));
  await notices.post('access', [
    { number: 1, body: toBinary(AccessNoticeSchema, create(AccessNoticeSchema, { facts })) },
  ]);
  await heads.post('access-head', [
    { number: 7, body: toBinary(AccessHeadSchema, create(AccessHeadSchema, { noticeCount: 1n })) },
  ]);
  a = await adminOf(t, await line.start({ home: first.home }));
  b = await adminOf(t, await line.start());
  for (const admin of [a, b]) {
    t.regex(await admin.judge(later), /later was revoked/);
    await t.throwsAsync(admin.enrol({ token: formatToken(forged) }, 'forger'), { message: /does not know this token/ });
  }
});

onCluster('an agent that moves is not silent, and one that stops is reported once', async (t) => {
  const database = await newDatabase();
  const members = { list: () => ['mover', 'quitter'].map((name) => ({ name, role: 'agent' })) };
  const registry = { holderOf: (name) => ({ publicKey: Buffer.from(name) }) };
  const notes = [];
  let reporter = 1;
  const open = async (chain: number) => {
    const note = async (fields) => void notes.push(fieldValue(fields, 'MESSAGE').replace(/ since .*/, ''));
    const fleet = await Fleet.open((await openTestStore(t)).store, members, note);
    const standing = { hasJoined: () => true, isFirst: () => chain === reporter };
    fleet.peers = new SharedContacts(await boardOf(t, database, chain), fleet, registry, standing);
    return fleet;
  };
  const [a, b] = await Promise.all([1, 2].map(open));
  const report = (fleet, name: string) => {
    fleet.called({ name, expiresAtUs: 5 }, '192.0.2.1');
    fleet.reported(name, create(AgentReportSchema, { host: `${name}.example` }));
  };
  const pass = async (periods: number) => {
    for (let period = 0; period < periods; period++) {
      report(b, 'mover');
      await Promise.all([a, b].map((fleet) => fleet.endPeriod()));
      for (const fleet of [a, b, a]) await fleet.peers.round();
    }
  };
  const states = (fleet) => fleet.agents().map(({ host, state }) => `${host} ${state}`);
  report(a, 'mover');
  report(b, 'quitter');
  await pass(silencePeriods + 3);
  const late = await open(3);
  await late.peers.round();
  for (const fleet of [a, b, late]) t.deepEqual(states(fleet), ['mover.example active', 'quitter.example silent']);
  reporter = 2;
  await pass(1);
  t.deepEqual(notes, ['The agent quitter has been silent']);
  report(a, 'quitter');
  await pass(2);
  t.deepEqual(notes.slice(1), ['The agent quitter is back']);
  t.deepEqual(states(b), ['mover.example active', 'quitter.example active']);

  // A collector that cannot hear the others does not know where an agent has gone.
  await t.throwsAsync(b.peers.round({ signal: AbortSignal.abort(new Error('outage')) }));
  for (let period = 0; period < 2 * silencePeriods; period++) await b.endPeriod();
  t.deepEqual(states(b), ['mover.example away', 'quitter.example away']);
  t.is(notes.length, 2);
});
