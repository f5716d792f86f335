import { spawnSync } from 'node:child_process';
import { createSocket } from 'node:dgram';
import { once } from 'node:events';
import { readFileSync, writeFileSync } from 'node:fs';
import { connect } from 'node:net';
import { networkInterfaces } from 'node:os';
import { join } from 'node:path';
import { connect as connectTls } from 'node:tls';
import anyTest from 'ava';
import { parseSyslogUrl } from '../../../../agent/inputs/syslog/address.ts';
import { startSyslogInput } from '../../../../agent/inputs/syslog/input.ts';
import { maxConnections } from '../../../../agent/inputs/syslog/stream.ts';
import { readTlsOptions } from '../../../../agent/inputs/syslog/tls-options.ts';
import { maxStreamMessageBytes } from '../../../../lib/formats/syslog/framing.ts';
import { eventually, needing, scratchFolder, skipping, startProgram } from '../../../support/processes.ts';
import { listening, RecordingIntake, reports, succeed } from '../listening.ts';

const test = anyTest.serial;
const start = async (url: string, intake, tlsFiles = {}) =>
  startSyslogInput(parseSyslogUrl(url), intake, url.startsWith('tls') ? readTlsOptions(tlsFiles) : undefined);
const listen = (t, url: string, tlsFiles?) => listening(t, (intake) => start(url, intake, tlsFiles));
const refusal = async (t, url: string, tlsFiles?) =>
  (await t.throwsAsync(start(url, new RecordingIntake(), tlsFiles))).message;
const numbered = (count: number) => Array.from({ length: count }, (_, number) => `line ${number}`);

async function connected(t, port: number, host = '127.0.0.1') {
  const socket = connect(port, host).on('error', () => undefined);
  t.teardown(() => socket.destroy());
  await once(socket, 'connect');
  return socket.resume();
}

async function sendUdp(port: number, messages: string[], host = '127.0.0.1') {
  const socket = createSocket(host.includes(':') ? 'udp6' : 'udp4');
  for (const message of messages) await new Promise((resolve) => socket.send(message, port, host, resolve));
  socket.close();
}

test('an address is on loopback and the standard port unless it says otherwise', (t) => {
  t.deepEqual(parseSyslogUrl('udp://'), { scheme: 'udp', host: '127.0.0.1', port: 514 });
  t.deepEqual(parseSyslogUrl('tcp://601'), { scheme: 'tcp', host: '127.0.0.1', port: 601 });
  t.deepEqual(parseSyslogUrl('tls://[::]'), { scheme: 'tls', host: '::', port: 6514 });
  t.deepEqual(parseSyslogUrl('unix:///dev/log'), { scheme: 'unix', path: '/dev/log' });
  for (const url of [
    '',
    ':514',
    'http://h:1',
    'udp://h:70000',
    'udp://::1:514',
    'tcp://[h]:1',
    'unix://',
    'udp://h:1/x',
  ]) {
    t.throws(() => parseSyslogUrl(url), { message: /is not (a syslog|an) address; / }, url);
  }
});

for (const scheme of ['udp', 'tcp']) {
  test(`a ${scheme} port in use is one clear line`, async (t) => {
    const url = `${scheme}://127.0.0.1:${(await listen(t, `${scheme}://:0`)).port}`;
    t.is(
      await refusal(t, url),
      `cannot listen on ${url}: the port is in use; stop the program that has it or choose another`,
    );
  });
}

needing(test, 'logger')('the stock logger delivers in each of its network forms', async (t) => {
  const [udp, tcp] = [await listen(t, 'udp://:0'), await listen(t, 'tcp://:0')];
  for (const [{ port, intake }, ...flags] of [
    [udp, '-d'],
    [tcp, '-T'],
    [tcp, '-T', '--octet-count'],
  ]) {
    for (const format of ['--rfc3164', '--rfc5424']) {
      const count = intake.entries.length;
      const common = ['-n', '127.0.0.1', '-P', String(port), '-t', 'app', '--id=7', '-p', 'local3.err'];
      await succeed('logger', [...common, ...flags, format, 'a: b']);
      const entry = (await intake.received(count + 1)).at(-1);
      t.like(entry, {
        MESSAGE: 'a: b',
        SYSLOG_IDENTIFIER: 'app',
        SYSLOG_PID: '7',
        PRIORITY: '3',
        SYSLOG_FACILITY: '19',
      });
      t.like(entry, { _PEER_ADDRESS: '127.0.0.1', _BOOT_ID: undefined, _MACHINE_ID: undefined });
    }
  }
});

needing(test, 'rsyslogd')('a real rsyslogd delivers in each of its forward formats', async (t) => {
  const folder = scratchFolder();
  const formats = ['TraditionalForwardFormat', 'ForwardFormat', 'SyslogProtocol23Format'];
  const targets = [];
  for (const [scheme, framing] of [
    ['udp', 'traditional'],
    ['tcp', 'traditional'],
    ['tcp', 'octet-counted'],
  ]) {
    targets.push({ scheme, framing, ...(await listen(t, `${scheme}://:0`)) });
  }
  const actions = targets.flatMap(({ scheme, framing, port }) =>
    formats.map(
      (format) =>
        `action(type="omfwd" target="127.0.0.1" port="${port}" protocol="${scheme}" TCP_Framing="${framing}" template="RSYSLOG_${format}")`,
    ),
  );
  writeFileSync(join(folder, 'log'), 'it works: yes\n');
  const configuration = `global(workDirectory="${folder}" localHostname="relay1") module(load="imfile")
    input(type="imfile" file="${folder}/log" tag="app[7]:" facility="mail" severity="err" ruleset="out")
    ruleset(name="out") { ${actions.join('\n')} }
    action(type="omfile" file="${folder}/own")`;
  writeFileSync(join(folder, 'conf'), configuration);
  const rsyslogd = startProgram('rsyslogd', ['-n', '-f', join(folder, 'conf'), '-i', join(folder, 'pid')], {
    env: { TZ: process.env.TZ },
  });
  t.teardown(() => rsyslogd.stop());
  for (const { intake } of targets) {
    for (const entry of await intake.received(formats.length)) {
      t.like(entry, { MESSAGE: 'it works: yes', _HOSTNAME: 'relay1', SYSLOG_IDENTIFIER: 'app', SYSLOG_PID: '7' });
      t.like(entry, { PRIORITY: '3', SYSLOG_FACILITY: '2' });
      t.true(Math.abs(entry._SOURCE_REALTIME_TIMESTAMP / 1000 - Date.now()) < 20 * 60_000);
    }
  }
});

const hasIpv6 = networkInterfaces().lo?.some(({ address }) => address === '::1');
(hasIpv6 ? test : skipping(test, '::1'))('IPv6 peers deliver', async (t) => {
  const [udp, tcp] = [await listen(t, 'udp://[::1]:0'), await listen(t, 'tcp://[::1]:0')];
  await sendUdp(udp.port, ['<13>x'], '::1');
  (await connected(t, tcp.port, '::1')).write('<13>x\n');
  for (const { intake } of [udp, tcp]) t.like(await intake.received(1), [{ _PEER_ADDRESS: '::1', _HOSTNAME: '::1' }]);
});

test('odd bytes and an oversize message leave the connection open', async (t) => {
  const { intake, port } = await listen(t, 'tcp://:0');
  const socket = await connected(t, port);
  socket.write(`<13>a: \xe0\xf0\x91\n${'x'.repeat(maxStreamMessageBytes)}<0>forged\n<13>ok\n`, 'latin1');
  t.like(await intake.received(3), [{ MESSAGE: '\xe0\xf0\x91' }, { _TRUNCATED_BYTES: '9' }, { MESSAGE: 'ok' }]);
  socket.write('<13>ends in NUL\0');
  t.is((await intake.received(4))[3].MESSAGE, 'ends in NUL');
});

test('TCP waits for room, and keeps what came before a reset', async (t) => {
  const { intake, port } = await listen(t, 'tcp://:0');
  intake.hasRoom = false;
  const socket = await connected(t, port);
  socket.write('first\n');
  await eventually(() => intake.waitCount);
  await new Promise((resolve) => socket.write(numbered(1000).join('\n'), resolve));
  await once(socket.resetAndDestroy(), 'close');
  t.is(intake.entries.length, 0);
  intake.makeRoom();
  await intake.received(1001);
  t.deepEqual(intake.messages, ['first', ...numbered(1000)]);
});

test('a stop takes what peers have sent, or counts it if there is no room', async (t) => {
  for (const hasRoom of [true, false]) {
    const { intake, port, stop } = await listen(t, 'tcp://:0');
    const socket = await connected(t, port);
    socket.write('a\n');
    await intake.received(1);
    intake.hasRoom = hasRoom;
    socket.write('b\nunfinished');
    await stop();
    t.deepEqual([intake.messages, intake.lossCount], hasRoom ? [['a', 'b', 'unfinished'], 0] : [['a'], 2]);
  }
});

test('one connection too many makes the quietest leave', async (t) => {
  const { intake, port } = await listen(t, 'tcp://:0');
  const sockets = [];
  while (sockets.length < maxConnections) sockets.push(await connected(t, port));
  sockets[0].write('still here\n');
  await intake.received(1);
  (await connected(t, port)).write('new\n');
  await intake.received(2);
  await eventually(() => sockets[1].destroyed);
  t.is(sockets.filter((socket) => socket.destroyed).length, 1);
});

test('UDP counts what it has no room for', async (t) => {
  const { intake, port, stop } = await listen(t, 'udp://:0');
  intake.hasRoom = false;
  await sendUdp(port, numbered(5));
  await stop();
  t.deepEqual(intake.losses, { [`the spool had no room for messages to udp://127.0.0.1:${port}`]: 5 });
});

needing(test, 'logger')('UDP counts what the kernel drops', async (t) => {
  const { intake, port } = await listen(t, 'udp://:0');
  // This process reads nothing until logger has sent more than the kernel will queue.
  const input = `${'x'.repeat(30_000)}\n`.repeat(500);
  spawnSync('logger', ['-d', '-n', '127.0.0.1', '-P', String(port), '-S', '31000'], { input });
  await eventually(() => intake.entries.length + intake.lossCount >= 500);
  t.deepEqual(intake.losses, {
    [`the kernel's queue for udp://127.0.0.1:${port} overflowed`]: 500 - intake.entries.length,
  });
});

async function selfSigned(name: string) {
  const [certificate, key] = ['cert', 'key'].map((file) => join(scratchFolder(), file));
  const request = `req -x509 -newkey ed25519 -nodes -days 2 -subj /CN=${name} -addext subjectAltName=IP:127.0.0.1`;
  await succeed('openssl', [...request.split(' '), '-out', certificate, '-keyout', key]);
  return { certificate, key };
}

function sendTls(port: number, server, text: string, client?) {
  const identity = client && { cert: readFileSync(client.certificate), key: readFileSync(client.key) };
  const socket = connectTls({ host: '127.0.0.1', port, ca: readFileSync(server.certificate), ...identity });
  return new Promise((resolve) => socket.on('error', resolve).on('close', resolve).resume().end(text));
}

needing(test, 'openssl')('TLS delivers, and a stop does not wait for a silent client', async (t) => {
  const server = await selfSigned('server');
  const { intake, port, stop } = await listen(t, 'tls://:0', server);
  const silent = await connected(t, port);
  await sendTls(port, server, '7 <13>a\nb');
  t.like(await intake.received(1), [{ MESSAGE: 'a\nb', _PEER_ADDRESS: '127.0.0.1', _PEER_NAME: undefined }]);
  (await connected(t, port)).write('<13>not TLS\n');
  await eventually(() => reports.at(-1)!.includes(`${port} refused a client: `));
  await Promise.all([stop(), once(silent, 'close')]);
  t.is(intake.entries.length, 1);
});

needing(test, 'openssl')('with a client authority, only its clients deliver', async (t) => {
  const [server, known, stranger] = await Promise.all(['server', 'router1', 'router1'].map(selfSigned));
  const { intake, port, stop } = await listen(t, 'tls://:0', { ...server, clientAuthority: known.certificate });
  await sendTls(port, server, '<13>stranger\n', stranger);
  await eventually(() => reports.at(-1)!.includes(`${port} refused a client: `));
  await sendTls(port, server, '<13>anonymous\n');
  await sendTls(port, server, '<13>known\n', known);
  await stop();
  t.deepEqual(
    intake.entries.map((entry) => [entry.MESSAGE, entry._PEER_NAME]),
    [['known', 'router1']],
  );
});

needing(test, 'openssl')('a wrong TLS file is one clear line', async (t) => {
  const [one, other] = await Promise.all(['one', 'other'].map(selfSigned));
  t.regex(await refusal(t, 'tls://:0'), /give --syslog-cert and --syslog-key$/);
  t.regex(
    await refusal(t, 'tls://:0', { ...one, key: other.key }),
    /^cannot use --syslog-key .*certificate's own key$/,
  );
  t.regex(
    await refusal(t, 'tls://:0', { ...one, certificate: `${one.key}.gone` }),
    /^cannot use --syslog-cert .*ENOENT/,
  );
  t.regex(await refusal(t, 'tls://:0', { ...one, clientAuthority: one.key }), /^cannot use --syslog-client-ca .*PEM/);
});

/** Python, with `connect()` for a TLS socket of exactly this version that takes an end without close_notify as an error. */
function pythonTlsSender(script: string, port: number, version: string, client) {
  const prelude = `import socket, ssl, sys
context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
context.check_hostname = False
context.verify_mode = ssl.CERT_NONE
context.options &= ~getattr(ssl, 'OP_IGNORE_UNEXPECTED_EOF', 0)
context.minimum_version = context.maximum_version = ssl.TLSVersion.${version}
context.load_cert_chain(*sys.argv[1:])
def connect(**options):
    return context.wrap_socket(socket.create_connection(('127.0.0.1', ${port})), suppress_ragged_eofs=False, **options)
`;
  return startProgram('python3', ['-uc', prelude + script, client.certificate, client.key]);
}

const withTlsSender = needing(test, 'openssl', 'python3');

for (const version of ['TLSv1_2', 'TLSv1_3']) {
  for (const asksCertificate of [false, true]) {
    const sender = `a ${version} sender ${asksCertificate ? 'with' : 'without'} a certificate`;
    withTlsSender(`${sender} that closes without ever reading loses nothing`, async (t) => {
      const [server, client] = await Promise.all(['server', 'router1'].map(selfSigned));
      const clientAuthority = asksCertificate ? client.certificate : undefined;
      const { intake, port } = await listen(t, 'tls://:0', { ...server, clientAuthority });
      const script = `s = connect()
s.sendall(b'first\\n')
input()
for number in range(2500): s.sendall(b'line %d\\n' % number)
s.setblocking(False)
try: print('unread', len(socket.socket.recv(s, 4096, socket.MSG_PEEK)))
except BlockingIOError: print('nothing unread')
s.close()`;
      const python = pythonTlsSender(script, port, version, client);
      await intake.received(1);
      intake.hasRoom = false;
      python.child.stdin.end('\n');
      t.like(await python.finished, { status: 0, stdout: 'nothing unread\n' });
      intake.makeRoom();
      await intake.received(2501);
      t.deepEqual(intake.messages, ['first', ...numbered(2500)]);
    });
  }

  withTlsSender(`a ${version} sender that reads gets close_notify from either end, and can resume`, async (t) => {
    const identity = await selfSigned('server');
    const { intake, port, stop } = await listen(t, 'tls://:0', identity);
    const script = `s = connect()
s.sendall(b'one\\n')
tls = s._sslobj
s.unwrap()
s = connect(session=tls.session)
s.sendall(b'two\\n')
print(s.session_reused, s.recv(1))`;
    const python = pythonTlsSender(script, port, version, identity);
    await Promise.race([intake.received(2), python.finished]);
    await stop();
    t.like(await python.finished, { status: 0, stdout: "True b''\n", stderr: '' });
  });
}

withTlsSender('senders on both versions of TLS shake hands at once, and all deliver', async (t) => {
  const identity = await selfSigned('server');
  const { intake, port } = await listen(t, 'tls://:0', identity);
  const script = `for _ in range(20):
    with connect() as s:
        for number in range(100): s.sendall(b'%d\\n' % number)`;
  const senders = ['TLSv1_2', 'TLSv1_3', 'TLSv1_3'].map((version) => pythonTlsSender(script, port, version, identity));
  for (const sender of senders) t.like(await sender.finished, { status: 0, stderr: '' });
  t.is((await intake.received(6000)).length, 6000);
});

needing(test, 'openssl')('a client whose certificate is too large for its tickets to be held is named', async (t) => {
  const [server, client] = await Promise.all(['server', `big${'/OU=unit'.repeat(400)}`].map(selfSigned));
  const { intake, port } = await listen(t, 'tls://:0', { ...server, clientAuthority: client.certificate });
  await sendTls(port, server, '<13>read\n', client);
  await intake.received(1);
  t.regex(reports.at(-1), /has a client at 127.0.0.1 with a certificate of 10 KiB or more/);
});
