import { once } from 'node:events';
import { readdirSync, writeFileSync } from 'node:fs';
import { connect as connectPlain } from 'node:net';
import { join } from 'node:path';
import { connect } from 'node:tls';
import test from 'ava';
import { readTlsOptions } from '../../agent/inputs/syslog/tls-options.ts';
import { parseAddress } from '../../lib/os/address.ts';
import { authorityIn } from '../support/members.ts';
import { eventually, scratchFolder, startProgram, waxlogPath } from '../support/processes.ts';

const authority = await authorityIn(scratchFolder());
const { keyPem, chainPem } = await authority.issueServer(['127.0.0.1']);

function savedAsUtf16(text: string) {
  const path = join(scratchFolder(), 'file.pem');
  writeFileSync(path, `\ufeff${text.replaceAll('\n', '\r\n')}`, 'utf16le');
  return path;
}

test("syslog's certificate, key and client authority may be UTF-16", (t) => {
  const [certificate, key, clientAuthority] = [chainPem, keyPem, authority.certificatePem].map(savedAsUtf16);
  t.like(readTlsOptions({ certificate, key, clientAuthority }), {
    cert: chainPem,
    key: keyPem,
    ca: authority.certificatePem,
  });
});

test('the page serves a UTF-16 --web-cert, and keeps to its share of 256 descriptors', async (t) => {
  const addresses = ['--listen', '127.0.0.1:0', '--web', '127.0.0.1:0'];
  const command = [
    process.execPath,
    waxlogPath,
    'collector',
    ...addresses,
    '--web-cert',
    savedAsUtf16(keyPem + chainPem),
  ];
  const daemon = startProgram('sh', ['-c', 'ulimit -n 256 && exec "$@"', 'sh', ...command], { home: scratchFolder() });
  t.teardown(() => daemon.stop());
  await daemon.waitFor(/listening on/);
  const address = parseAddress((await daemon.waitFor(/page is at https:\/\/([^/]+)/))[1]);
  const browser = connect({ ...address, ca: authority.certificatePem });
  await once(browser, 'secureConnect');
  const sockets = Array.from({ length: 300 }, () =>
    connectPlain(address)
      .on('error', () => undefined)
      .resume(),
  );
  t.teardown(() => [browser, ...sockets].forEach((socket) => socket.destroy()));
  await eventually(() => sockets.filter((socket) => socket.destroyed).length >= 300 - 16);
  t.true(readdirSync(`/proc/${daemon.child.pid}/fd`).length <= 48 + 16);
  t.notRegex(daemon.stderr(), /EMFILE/);
});
