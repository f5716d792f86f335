import { once } from 'node:events';
import { mkdirSync, readFileSync, statSync, symlinkSync, writeFileSync } from 'node:fs';
import { createServer } from 'node:net';
import { dirname, join } from 'node:path';
import test from 'ava';
import { serveSystemSocket } from '../../../agent/local/system-socket.ts';
import { DatagramListener } from '../../../lib/os/datagram-listener.ts';
import { queryMessages, startUp, sync } from '../../support/fleet.ts';
import { scratchFolder, waxlog, waxlogOutput } from '../../support/processes.ts';

/** A WAXLOG_HOME whose agent is whatever listens at `path`. */
function homeFor(path: string) {
  const home = scratchFolder();
  mkdirSync(join(home, 'agent'));
  symlinkSync(path, join(home, 'agent', 'agent.sock'));
  return home;
}

test.serial(
  "it is open to all under any umask, is kept from a second agent, and outlasts its owner's crash",
  async (t) => {
    const path = join(scratchFolder(), 'run', 'agent.sock');
    const args = ['--system-socket', path];
    const umask = process.umask(0o077);
    const up = await startUp({ args }).finally(() => process.umask(umask));
    t.deepEqual(
      [path, dirname(path)].map((made) => statSync(made).mode & 0o777),
      [0o666, 0o755],
    );

    const second = await waxlog(['up', '--listen', '127.0.0.1:0', ...args], { home: scratchFolder() });
    t.is(second.status, 1);
    t.regex(second.stderr, /another program is listening there; choose another path for --system-socket\n$/);
    await waxlogOutput(['logger', 'before'], { home: homeFor(path) });

    await up.stop('SIGKILL');
    const again = await startUp({ home: up.home, args });
    await waxlogOutput(['logger', 'after'], { home: homeFor(path) });
    await sync(up.home);
    t.deepEqual(await queryMessages(up.home), ['before', 'after']);
    await again.stop();
    t.is(statSync(path, { throwIfNoEntry: false }), undefined);
  },
);

test.serial("it never replaces a file or another program's socket", async (t) => {
  const [file, stream, datagram] = ['file', 'stream', 'datagram'].map((name) => join(scratchFolder(), name));
  writeFileSync(file, 'precious');
  const server = createServer().listen(stream);
  await once(server, 'listening');
  const listener = await DatagramListener.open(datagram);
  t.teardown(() => [server.close(), listener.close()]);
  await t.throwsAsync(serveSystemSocket(file, {}), { message: /exists and is not a socket/ });
  t.is(readFileSync(file, 'utf8'), 'precious');
  for (const path of [stream, datagram]) {
    const { ino } = statSync(path);
    await t.throwsAsync(serveSystemSocket(path, {}), { message: /another program is listening/ });
    t.is(statSync(path).ino, ino);
  }
});
