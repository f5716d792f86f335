import test from 'ava';
import { fieldValue } from '../../../../lib/formats/entry.ts';
import { startAgent, startCollector } from '../../../support/fleet.ts';
import { comparable, entriesOfExport, realEntries } from '../../../support/journal-files.ts';
import { needingJournald, startJournald } from '../../../support/journald.ts';
import { eventually, runProgram, scratchFolder, waxlog, waxlogPath } from '../../../support/processes.ts';
import { archivedFiles, log } from './writing.ts';

/** Repeated, binary, empty and non-ASCII values, and one that journald compresses. */
const sendOddEntry = String.raw`
import socket, struct, sys
binary = bytes(range(256))
fields = b'MESSAGE=caf\xc3\xa9\nTAG=a\nTAG=b\nEMPTY=\nLONG=' + b'long ' * 5000 + b'\nBLOB\n'
socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM).sendto(fields + struct.pack('<Q', 256) + binary + b'\n', sys.argv[1])`;

needingJournald(
  test,
  'logger',
  'python3',
)("a real journald's entries arrive once, as journalctl exports them, through rotations and SIGKILLs", async (t) => {
  const journald = await startJournald('RuntimeMaxFileSize=512K', 'RuntimeMaxUse=200M');
  const collector = await startCollector();
  const args = ['--journal', journald.directory];
  let agent = await startAgent(collector, { args });
  t.teardown(() => Promise.all([journald.stop(), agent.stop(), collector.stop()]));
  await runProgram('python3', ['-c', sendOddEntry, journald.nativeSocket]);
  for (let round = 0; round < 3; round++) {
    const files = archivedFiles(journald).length;
    const writing = log(journald, `round${round}`, 3000);
    await eventually(() => archivedFiles(journald).length > files);
    await agent.stop('SIGKILL');
    agent = await startAgent(collector, { args, home: agent.home });
    await writing;
  }
  await journald.stop();
  const written = await realEntries(`--directory=${journald.directory}`);
  const arrived = await eventually(async () => {
    const { stdoutBytes } = await waxlog(['journalctl', '-a', '-oexport', '--order=arrival'], collector);
    const entries = entriesOfExport(stdoutBytes);
    return entries.length >= written.length && entries;
  });
  const asSent = (entry) => ({ ...entry, fields: entry.fields.filter(({ name }) => name !== '_WAXLOG_AGENT') });
  t.is(written.filter(({ fields }) => fieldValue(fields, 'BLOB')?.length === 256).length, 1);
  t.deepEqual(arrived.map(asSent).map(comparable), written.map(comparable));
});

test('a file in place of the directory is refused before the agent starts', async (t) => {
  const { status, stderr } = await waxlog(['up', '--listen', '127.0.0.1:0', '--journal', waxlogPath], {
    home: scratchFolder(),
  });
  t.not(status, 0);
  t.regex(stderr, /--journal takes a directory/);
});
