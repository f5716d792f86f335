import { spawnSync } from 'node:child_process';
import { mkdirSync, readFileSync, realpathSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { isolated } from '../../../support/journald.ts';
import { eventually, needing, scratchFolder, skipping, startProgram, waxlogPath } from '../../../support/processes.ts';
import { succeed } from '../listening.ts';

const serverPath = fileURLToPath(new URL('fuse-server.py', import.meta.url));
const isRoot = process.getuid!() === 0;

export function needingFuse(declare) {
  const script = 'exec 3<>/dev/fuse; mount -i -t fuse -o fd=3,rootmode=40000,user_id=0,group_id=0 test "$1"';
  if (spawnSync('unshare', isolated(script, scratchFolder())).status !== 0) {
    return skipping(declare, '/dev/fuse and the right to make namespaces');
  }
  return needing(declare, 'python3', 'nsenter');
}

/** A mount namespace, in which FUSE mounts can be made and `waxlog up` can run. */
export async function mountNamespace(t) {
  const folder = realpathSync(scratchFolder());
  const home = scratchFolder();
  const holder = startProgram('unshare', [...(isRoot ? [] : ['-r']), '-m', 'sh', '-c', 'echo ready; exec cat']);
  const programs = [holder];
  t.teardown(async () => {
    // All at once, since a process with a file open on a hung mount ends only after the mount's server.
    await Promise.all(programs.map((program) => program.stop('SIGKILL')));
  });
  await holder.waitFor(/ready/);
  const enter = ['-t', `${holder.child.pid}`, '-m', ...(isRoot ? [] : ['-U', '--preserve-credentials'])];
  const start = (...command: string[]) => {
    programs.push(startProgram('nsenter', [...enter, ...command], { home }));
    return programs.at(-1)!;
  };
  return {
    folder,
    home,
    run: (...command: string[]) => succeed('nsenter', [...enter, ...command]),
    /** Files that are written to `source` show at `point`. */
    async mount(name: string, source = scratchFolder()) {
      const point = join(folder, name);
      mkdirSync(point, { recursive: true });
      const server = start('python3', serverPath, source, point);
      await server.waitFor(/mounted/);
      const isHung = () => /^State:\s+T/m.test(readFileSync(`/proc/${server.child.pid}/status`, 'utf8'));
      return {
        point,
        source,
        isHung,
        hang() {
          server.child.stdin.write('.');
          return eventually(isHung);
        },
        resume: () => server.child.kill('SIGCONT'),
      };
    },
    async up(...args: string[]) {
      const ports = ['--listen', '127.0.0.1:0', '--http', '127.0.0.1:0'];
      const up = start(process.execPath, waxlogPath, 'up', ...ports, ...args);
      await up.waitFor(/--verify/);
      return { ...up, http: (await up.waitFor(/metrics are at (\S+)/))[1] };
    },
  };
}
