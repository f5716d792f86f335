import { spawnSync } from 'node:child_process';
import { existsSync, mkdirSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { eventually, needing, runProgram, scratchFolder, skipping, startProgram } from './processes.ts';

const journaldPath = '/lib/systemd/systemd-journald';
/** Root needs no user namespace, and without one journald sees other processes as they are. */
const unshareFlags = process.getuid!() === 0 ? ['-m', '-n'] : ['-r', '-m', '-n'];

/** Arguments for `unshare` that run a shell script with mounts and a network of its own. */
export const isolated = (script: string, ...args: string[]) => [...unshareFlags, 'sh', '-ec', script, 'sh', ...args];

/** Like `needing`, for tests that use `isolated`. Most containers forbid namespaces, so CI may skip these too. */
export function needingNamespaces(declare, ...programs: string[]) {
  if (spawnSync('unshare', isolated('mount -t tmpfs none /run')).status === 0) return needing(declare, ...programs);
  return skipping(declare, 'the right to make namespaces');
}

export const needingJournald = (declare, ...programs: string[]) =>
  needingNamespaces(declare, journaldPath, 'journalctl', ...programs);

const machineId = '0123456789abcdef0123456789abcdef';

// The machine's own journal, sockets and kernel log are all covered before journald starts.
const startScript = `
  mount -t tmpfs none /run
  mount -t tmpfs none /var/log
  [ ! -e /dev/kmsg ] || mount --bind /dev/null /dev/kmsg
  echo ${machineId} > /run/machine-id
  mount --bind /run/machine-id /etc/machine-id
  mkdir -p /run/systemd/journal /run/systemd/journald.conf.d /run/log/journal
  mount --bind "$1/sockets" /run/systemd/journal
  [ ! -d "$1/journal" ] || mount --bind "$1/journal" /run/log/journal
  [ ! -d "$1/var" ] || mount --bind "$1/var" /var/log
  printf '%s\\n' '[Journal]' Storage=volatile ReadKMsg=no Audit= RateLimitBurst=0 ForwardToSyslog=no ForwardToWall=no \\
    $2 > /run/systemd/journald.conf.d/zz-test.conf
  exec ${journaldPath}`;

/** A real journald whose sockets and files lie in a scratch folder. `settings` are journald.conf lines without spaces. */
export const startJournald = (...settings: string[]) => start('journal', settings);

/** One that writes below `run` until SIGUSR1 has it flush to `var`. It removes its volatile files only from a tmpfs. */
export async function startFlushingJournald(...settings: string[]) {
  const journald = await start('var', ['Storage=persistent', ...settings]);
  const persistent = join(journald.syslogSocket, '..', '..', 'var', 'journal');
  return { ...journald, run: dirname(journald.directory), var: persistent, flushedTo: join(persistent, machineId) };
}

async function start(mounted: 'journal' | 'var', settings: string[]) {
  const folder = scratchFolder();
  for (const name of ['sockets', mounted]) mkdirSync(join(folder, name));
  const daemon = startProgram('unshare', isolated(startScript, folder, settings.join(' ')));
  const volatile = mounted === 'journal' ? join(folder, 'journal') : `/proc/${daemon.child.pid}/root/run/log/journal`;
  const directory = join(volatile, machineId);
  await eventually(() => {
    if (daemon.child.exitCode !== null) throw new Error(`journald ended: ${daemon.stderr()}`);
    return existsSync(join(directory, 'system.journal'));
  });
  return {
    ...daemon,
    /** For `journalctl -D`. SIGUSR2 to `child` rotates the files. */
    directory,
    /** For `logger -u`. */
    syslogSocket: join(folder, 'sockets', 'dev-log'),
    nativeSocket: join(folder, 'sockets', 'socket'),
    /** What the real `journalctl -o json` finds, parsed. */
    async entries(...args: string[]) {
      const { stdout } = await runProgram('journalctl', ['-D', directory, '-o', 'json', '-a', '-q', ...args]);
      return stdout.split('\n').flatMap((line) => (line ? [JSON.parse(line)] : []));
    },
  };
}
