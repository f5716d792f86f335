import { readdirSync } from 'node:fs';
import { join } from 'node:path';
import anyTest from 'ava';
import { startNativeInput } from '../../../../agent/inputs/native/input.ts';
import { maxEntryBytes } from '../../../../lib/base/limits.ts';
import { needingJournald, startJournald } from '../../../support/journald.ts';
import { eventually, needing, scratchFolder, startProgram } from '../../../support/processes.ts';
import { comparable, fromJournalJson, listening, pythonSender, succeed } from '../listening.ts';

const test = anyTest.serial;

async function listen(t) {
  const path = join(scratchFolder(), 'socket');
  return { path, ...(await listening(t, (intake) => startNativeInput(path, intake))) };
}

const helpers = String.raw`
import array, fcntl, struct, tempfile
def send(data, *files):
    rights = [(socket.SOL_SOCKET, socket.SCM_RIGHTS, array.array('i', files))] if files else []
    for path in paths: s.sendmsg([data], rights, 0, path)
def sealed(data):
    file = os.memfd_create('entry', os.MFD_ALLOW_SEALING)
    os.write(file, data)
    fcntl.fcntl(file, fcntl.F_ADD_SEALS, 15)
    return file
def sized(name, value): return name + b'\n' + struct.pack('<Q', len(value)) + value + b'\n'
`;

needingJournald(test, 'python3')('datagrams and passed files give the fields that journald gives', async (t) => {
  const script = String.raw`${helpers}
send(b'MESSAGE=a=b\nlower=1\n_PID=1\n__CURSOR=x\n_WAXLOG_AGENT=x\n1A=3\n#note\n.x\n=y\nEMPTY=\n' + b'L' * 65 + b'=1\n')
send(sized(b'MESSAGE', b'two\nlines\0\xff') + sized(b'_UID', b'7') + b'PRIORITY=3\n')
send(b'MESSAGE=first\n\nMESSAGE=second\n\nONLY=field\n')
send(b'MESSAGE=no end\nCUT=short')
send(b'MESSAGE=bad length\nX\n' + struct.pack('<Q', 1000) + b'x\nY=1\n')
send(b'MESSAGE=about me\nOBJECT_PID=%d\n' % os.getpid())
send(b'', sealed(b'MESSAGE=' + b'x' * 3_000_000 + b'\n'))
with tempfile.TemporaryFile(dir='/tmp', buffering=0) as file:
    file.write(b'MESSAGE=from a file\n')
    send(b'', file.fileno())
input()`;
  const [{ path, intake }, journald] = await Promise.all([listen(t), startJournald()]);
  const sender = startProgram('python3', pythonSender(script, path, journald.nativeSocket));
  t.teardown(() => Promise.all([sender.stop(), journald.stop()]));
  await eventually(async () => (await journald.entries('MESSAGE=from a file')).length);
  const theirs = (await journald.entries('_TRANSPORT=journal')).map(fromJournalJson).map(comparable);
  t.deepEqual((await intake.received(10)).map(comparable), theirs);
});

needing(test, 'python3')('what cannot be stored is counted, and passed files are closed', async (t) => {
  const script = String.raw`${helpers}
send(b'_PID=1\n')
send(b''.join(b'F%d=1\n' % number for number in range(1100)))
send(b'', sealed(b'MESSAGE=' + b'x' * ${maxEntryBytes} + b'\n'))
send(b'', os.pipe()[0])
send(b'', *[sealed(b'MESSAGE=one of many\n')] * 253)
send(b'MESSAGE=again\n\n' * 1030)
send(b'A=1\nA=2\nX\n' + struct.pack('<Q', 2 ** 63), sealed(b'MESSAGE=beside a payload\n'))`;
  const { path, intake } = await listen(t);
  const openCount = readdirSync('/proc/self/fd').length;
  await succeed('python3', pythonSender(script, path));
  t.like((await intake.received(1025)).at(-1), { MESSAGE: undefined, A: ['1', '2'] });
  t.deepEqual(intake.losses, {
    'a journal entry had no valid field': 1,
    'a journal entry was too large or had too many fields': 1,
    'a file passed to the journal socket was too large or unfit': 3,
    'a journal datagram held too many entries': 6,
  });
  t.true(readdirSync('/proc/self/fd').length < openCount + 10);
});
