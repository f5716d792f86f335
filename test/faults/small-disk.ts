import { spawnSync } from 'node:child_process';
import { appendFileSync, rmSync, statfsSync } from 'node:fs';
import { join } from 'node:path';
import { scratchFolder, skipping, startProgram } from '../support/processes.ts';

const inNamespace = (script: string, folder: string) => ['--map-root-user', '--mount', 'sh', '-c', script, folder];
const canMount = spawnSync('unshare', inNamespace('mount -t tmpfs tmpfs "$0"', scratchFolder())).status === 0;
export const needingSmallDisk = (declare) =>
  canMount ? declare : skipping(declare, 'unshare, and leave to make a mount namespace');

/** A tmpfs in a mount namespace of its own, reached through the process that holds it. */
export async function smallDisk(t, size: string) {
  const folder = scratchFolder();
  const holder = startProgram(
    'unshare',
    inNamespace(`mount -t tmpfs -o size=${size} tmpfs "$0" && echo ok && exec cat`, folder),
  );
  await holder.waitFor(/ok/);
  t.teardown(() => holder.stop());
  const root = `/proc/${holder.child.pid}/root${folder}`;
  const filler = join(root, 'filler');
  const take = (freeBytes: number) => {
    const { bavail, bsize } = statfsSync(root);
    try {
      appendFileSync(filler, Buffer.alloc(Math.max(0, bavail * bsize - freeBytes)));
    } catch (error) {
      // A daemon has written meanwhile, and the disk is full all the same.
      if (error.code !== 'ENOSPC') throw error;
    }
  };
  return {
    home: join(root, 'home'),
    /** Takes the last byte, and gives nothing back. */
    fill: () => take(0),
    /** Takes, or gives back, all but `freeBytes`. */
    leave(freeBytes: number) {
      rmSync(filler, { force: true });
      take(freeBytes);
    },
  };
}
