import test from 'ava';
import { readHostFields } from '../../../lib/os/host.ts';
import { type FixtureEntry, toExport } from '../../support/journal-fixture.ts';
import { importedInto } from '../../support/oracle.ts';
import { runProgram, startWaxlog, waxlog, waxlogOutput, waxlogPath } from '../../support/processes.ts';

const id = (digit: number | string) => String(digit).repeat(32);
const alpha = (boot: number) => ({ _HOSTNAME: 'alpha', _MACHINE_ID: id('a'), _BOOT_ID: id(boot) });
const beta = (boot: number) => ({ _HOSTNAME: 'beta', _BOOT_ID: id(boot) });
const kernel = { _TRANSPORT: 'kernel' };

const entry = (minute: number, MESSAGE: string, fields: Record<string, string | Buffer>): FixtureEntry => ({
  realtimeUs: Date.UTC(2024, 0, 1, 0, minute) * 1000,
  fields: Object.entries({ MESSAGE, ...fields }),
});

// In order of arrival: beta's entries come in late.
const entries = [
  entry(1, 'a1', { ...alpha(1), _HOSTNAME: 'localhost' }),
  entry(3, 'a2', { ...alpha(2), ...kernel }),
  entry(5, 'a3', { ...alpha(3), ...kernel }),
  entry(7, 'person', { ...alpha(3), _UID: '4242', NOTE: Buffer.from('caf\xe9', 'latin1') }),
  entry(8, 'router', { _HOSTNAME: 'router', _NAMESPACE: 'edge' }),
  entry(2, 'b1', { ...beta(4), CONTAINER_NAME: 'db' }),
  entry(4, 'b2', { ...beta(5), ...kernel }),
  entry(6, 'daemon', { ...beta(5), _UID: '33', _NAMESPACE: 'web', _K8S_POD: 'shop-0' }),
];

let up: Awaited<ReturnType<typeof importedInto>>;
test.before(async () => void (up = await importedInto(toExport(entries))));
test.after.always(() => up.stop());

const output = (...args: string[]) => waxlogOutput(['journalctl', ...args], up);

const selections = {
  '-n all': 'a1 b1 a2 b2 a3 daemon person router',
  '--order=arrival': 'a1 a2 a3 person router b1 b2 daemon',
  '-n 2': 'person router',
  '-n 2 --order=arrival': 'b2 daemon',
  '-n 2 --until=@1704067440': 'a2 b2',
  '-b': 'b2 a3 daemon person router',
  '-b -1': 'b1 a2',
  '-b -2': 'a1',
  '-b 1': 'a1 b1',
  [`-b ${id(4)}+1`]: 'b2 daemon',
  '-k': 'b2 a3',
  '-k -m': 'b2 a3',
  '-M beta': 'b1 b2 daemon',
  '-M beta -b -1': 'b1',
  '-M db -b -1': 'b1',
  '-M shop-0': 'daemon',
  [`-M ${id('a')}`]: 'a1 a2 a3 person',
  '--system': 'a1 b1 a2 b2 a3 daemon router',
  '--system -n 3': 'a3 daemon router',
  '--system -r -n 2': 'router daemon',
  '--namespace web': 'daemon',
  '--namespace +edge -n 3': 'a3 person router',
  '-M beta -F _BOOT_ID': `${id(4)} ${id(5)}`,
  '-M router -N': 'MESSAGE _HOSTNAME _NAMESPACE _WAXLOG_AGENT',
};

for (const [line, expected] of Object.entries(selections)) {
  test.serial(`${line} shows ${expected}`, async (t) => {
    t.is((await output('-o', 'cat', ...line.split(' '))).trim().replaceAll('\n', ' '), expected);
  });
}

test.serial('hosts with three and two boots list five, by host', async (t) => {
  const time = (minute: number) => `Mon 2024-01-01 00:0${minute}:00 UTC`;
  t.deepEqual((await output('--list-boots')).split('\n'), [
    'IDX BOOT ID                          FIRST ENTRY                 LAST ENTRY                  HOST',
    ` -2 ${id(1)} ${time(1)} ${time(1)} localhost`,
    ` -1 ${id(2)} ${time(3)} ${time(3)} alpha`,
    `  0 ${id(3)} ${time(5)} ${time(7)} alpha`,
    ` -1 ${id(4)} ${time(2)} ${time(2)} beta`,
    `  0 ${id(5)} ${time(4)} ${time(6)} beta`,
    '',
  ]);
  t.like(JSON.parse(await output('--list-boots', '-o', 'json'))[2], { hostname: 'alpha', machine_id: id('a') });
  t.is(await output('--list-boots', '-q', '-M', 'alpha').then((text) => text.split('\n').length), 4);
});

test.serial('a boot that the chosen host lacks is an error', async (t) => {
  const { status, stderr } = await waxlog(['journalctl', '-M', 'beta', '-b', '-2'], up);
  t.is(status, 1);
  t.regex(stderr, /no boot -2; --list-boots/);
});

test.serial('a match can name a value that is not UTF-8', async (t) => {
  const script = String.raw`"$0" "$1" journalctl -o cat "$(printf 'NOTE=caf\351')"`;
  t.is((await runProgram('sh', ['-c', script, process.execPath, waxlogPath], up)).stdout, 'person\n');
});

test.serial('-k -f leaves out past boots and takes in a boot that begins later', async (t) => {
  const follower = startWaxlog(['journalctl', '-kf', '-o', 'cat'], up);
  await follower.waitFor(/b2/);
  const later = [entry(3, 'backlog', { ...alpha(2), ...kernel }), entry(9, 'b3', { ...beta(6), ...kernel })];
  await waxlogOutput(['import', '-'], { ...up, input: toExport(later) });
  await follower.waitFor(/b3/);
  t.is((await follower.stop()).stdout, 'a3\nb2\nb3\n');
});

test.serial('--local and --user show this machine and this user', async (t) => {
  const here = Object.fromEntries(readHostFields().map(({ name, value }) => [name, value]));
  const mine = { _UID: String(process.getuid!()), _SYSTEMD_USER_UNIT: 'mail.service' };
  await waxlogOutput(['import', '-'], { ...up, input: toExport([entry(10, 'here', here), entry(11, 'mine', mine)]) });
  t.is(await output('-o', 'cat', '--local'), 'here\n');
  t.is(await output('-o', 'cat', '--user', '-u', 'mail'), 'mine\n');
});
