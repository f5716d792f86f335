import test from 'ava';
import { WaxlogError } from '../../../lib/base/error.ts';
import { parseCollectorAddresses } from '../../../lib/os/address.ts';
import { Collectors } from '../../../lib/rpc/collectors.ts';
import { unreachable } from '../../../lib/rpc/grpc/status.ts';

const [a, b, c] = ['127.0.0.1', '127.0.0.2', '127.0.0.3'];
const behaviours = {
  serves: async () => true,
  full: async () => false,
  frozen: () => new Promise(() => undefined),
  down: ({ target }) => Promise.reject(unreachable(target.address, 'ECONNREFUSED')),
  denies: () => Promise.reject(new WaxlogError('denied', 'you were revoked')),
};

/** The choice alone, with no socket: `states` says how each IP address behaves, and `names` what the lookup finds. */
function world(addresses = ['logs:1'], names: object = { logs: [a, b, c] }) {
  const [states, links, lookups] = [{}, [], []];
  const lookup = async (host: string) => (lookups.push(host), names[host] ?? Promise.reject(new Error('ENOTFOUND')));
  const collectors = new Collectors(addresses, lookup);
  const dialler = {
    open(target) {
      const link = { target, isOpen: true, isProbed: false, close: () => (link.isOpen = false) };
      return (links.push(link), link);
    },
    probe: (link) => ((link.isProbed = true), behaviours[states[link.target.dial.host] ?? 'serves'](link)),
  };
  const next = async () => (await collectors.connect(dialler)).target.dial.host;
  return { collectors, dialler, states, names, links, lookups, next };
}

test('clients spread over all addresses, given or resolved, and each stays where it is', async (t) => {
  const firsts = new Set();
  for (let client = 0; client < 200; client++) {
    const { next } = world(['logs:1', `${c}:1`, `${a}:1`], { logs: [a, b] });
    const first = await next();
    firsts.add(first);
    t.deepEqual([await next(), await next()], [first, first]);
  }
  t.deepEqual([...firsts].sort(), [a, b, c]);
});

test('a collector that was left comes after all others', async (t) => {
  const { collectors, links, next } = world();
  const visits = [];
  while (visits.push(await next()) < 6) collectors.leave(links.at(-1));
  t.deepEqual(visits.slice(0, 3).sort(), [a, b, c]);
  t.deepEqual(visits.slice(3), visits.slice(0, 3));
});

test('names are resolved at each connect, and one that fails does not hide the others', async (t) => {
  const { names, next } = world(['logs:1', 'gone:1'], { logs: [a] });
  t.is(await next(), a);
  names.logs = [b];
  t.is(await next(), b);
  delete names.logs;
  await t.throwsAsync(next(), { code: 'unavailable', message: /gone:1 \(ENOTFOUND\).* logs:1 \(ENOTFOUND\); check/ });
});

test('one IP address costs no lookup and no probe, and one machine goes by its name', async (t) => {
  const plain = world([`${a}:1`]);
  await plain.next();
  t.deepEqual([plain.lookups, plain.links.map(({ isProbed }) => isProbed)], [[], [false]]);
  const named = world(['logs:1'], { logs: ['::1', a] });
  Object.assign(named.states, { '::1': 'down', [a]: 'down' });
  await t.throwsAsync(named.next(), { message: /^cannot reach the collector at logs:1 \(ECONNREFUSED\); [^;]*$/ });
});

for (const state of ['down', 'frozen', 'full', 'denies']) {
  test(`the collector in use is passed over when it is found ${state}, and its link is closed`, async (t) => {
    const { states, links, next } = world();
    const first = await next();
    states[first] = state;
    t.not(await next(), first);
    t.deepEqual(
      links.slice(1).map(({ isOpen }) => isOpen),
      [false, true],
    );
  });
}

test('a full collector is better than none, and a refusal says more than silence', async (t) => {
  const { states, next } = world();
  Object.assign(states, { [a]: 'down', [b]: 'full', [c]: 'down' });
  t.is(await next(), b);
  states[b] = 'denies';
  await t.throwsAsync(next(), { code: 'denied' });
});

test('a task moves on only when its collector is unavailable, and asks each once', async (t) => {
  const { collectors, dialler, links } = world();
  const failure = await t.throwsAsync(collectors.use(dialler, behaviours.down), { code: 'unavailable' });
  t.regex(failure.message, /^no collector serves: .*0\.1:1.*0\.2:1.*0\.3:1 \(ECONNREFUSED\); check the address/);
  await t.throwsAsync(collectors.use(dialler, behaviours.denies), { code: 'denied' });
  t.deepEqual(
    links.map(({ isOpen }) => isOpen),
    Array(4).fill(false),
  );
});

test('addresses are kept once each and in full, up to a bound', (t) => {
  t.deepEqual(parseCollectorAddresses(['logs', 'logs:7514', '[::1]:9']), ['logs:7514', '[::1]:9']);
  const many = Array.from({ length: 65 }, (_, at) => `logs${at}`);
  t.throws(() => parseCollectorAddresses(many), { message: /^65 collectors are more than 64; give a DNS name/ });
});
